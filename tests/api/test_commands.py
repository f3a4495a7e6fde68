"""All that the command line does has a typed function at the top of `hil`."""

import inspect
import subprocess
import sys
import typing

import pytest
import typer.main

import hil
from hil.cli.main import COMMANDS, build_app

CLI = typer.main.get_command(build_app()).commands
# A command is the function of its name, and an option the keyword of its name, but for these.
FUNCTIONS = {
    "list": ["shipped"],
    "keys": ["make_keys"],
    "controller": ["run"],
    "calibrate": ["calibrate", "record_patterns"],
    "plan": ["plan", "describe_beams"],
    "frontend": ["serve"],
    "ue": ["serve"],
}
KEYWORDS = {
    "set": "overrides",
    "run pipeline": "setup",
    "controller pipeline": "setup",
    "collect pipeline": "setup",
    "report folders": "results",
    "replay recording": "path",
    "keys name": "names",
    "calibrate angles": "angles_deg",
    "calibrate patterns": "angles_deg",
}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_a_typed_function_with_a_keyword_for_each_option(command):
    keywords = set()
    for name in FUNCTIONS.get(command, [command]):
        assert name in hil.__all__ and getattr(hil, name).__doc__
        signature = inspect.signature(getattr(hil, name))
        assert typing.get_type_hints(getattr(hil, name)).keys() == {*signature.parameters, "return"}
        keywords |= set(signature.parameters)
    options = {each.opts[0].lstrip("-").replace("-", "_") for each in CLI[command].params} - {"json"}
    if command in ("frontend", "ue"):  # `serve` takes a setup, which holds whatever chooses a run
        options -= {each.opts[0].lstrip("-").replace("-", "_") for each in CLI["run"].params}
    wanted = {KEYWORDS.get(f"{command} {option}", KEYWORDS.get(option, option)) for option in options}
    assert wanted - keywords == set()


@pytest.mark.parametrize("first", ["hil.sweep, hil.report", "import hil.sweep.results, hil.report.tables"])
def test_sweep_and_report_are_functions_and_packages_whichever_is_used_first(first):
    program = f"""
import inspect, typing, hil
{first}
import hil.sweep.results as results
from hil.sweep.engine import run_sweep
from hil import sweep
assert hil.sweep.results is results and sweep is hil.sweep
assert "policies" in inspect.signature(hil.sweep).parameters and "on all cores" in hil.sweep.__doc__
assert typing.get_type_hints(hil.sweep)["return"] is hil.SweepResult
try:
    hil.report()
except hil.InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-W", "error", "-c", program], capture_output=True, text=True)
    assert done.stderr == "" and "nothing to report on" in done.stdout
