"""`import hil` is lazy, and yet editors and mypy see the real types."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import hil

ROOT = Path(__file__).parents[1]


def test_the_stub_exports_the_names_that_the_interpreter_does():
    *_, exported = ast.parse((ROOT / "hil/__init__.pyi").read_text()).body
    assert sorted(ast.literal_eval(exported.value)) == sorted(hil.__all__)


def test_sweep_is_a_function_and_a_package_whichever_is_used_first():
    program = "import hil; hil.sweep.__doc__; import hil.sweep.results; hil.sweep.results.read_sweep"
    subprocess.run([sys.executable, "-c", f"{program}; assert callable(hil.sweep)"], check=True)


def test_importing_hil_loads_no_library():
    program = "import sys, hil; print(*sorted({'numpy', 'pydantic', 'typer', 'zmq'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []


def test_mypy_sees_a_type_for_every_name_and_reports_a_misspelt_one():
    program = "\n".join(["import hil", *(f"reveal_type(hil.{name})" for name in hil.__all__), "hil.rnu"])
    command = [sys.executable, "-m", "mypy", "--no-implicit-reexport", "--follow-imports=silent"]
    # Without the libraries this takes seconds. Only numpy's own types are then unknown.
    command += ["--config-file=", "--no-site-packages", "--cache-dir=/dev/null", "-c", program]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    types = dict(zip(hil.__all__, re.findall(r'Revealed type is "(.*)"', output), strict=True))
    assert [name for name, seen in types.items() if seen == "Any"] == []
    assert re.fullmatch(r"def \(setup: .*\.setup\.Setup .*\) -> hil\..*\.RunResult", types["run"])
    [error] = re.findall(": error: (.*)", output)
    assert 'no attribute "rnu"' in error
