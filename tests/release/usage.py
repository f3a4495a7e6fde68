"""Runs what a user types: with a release to make the fixtures, and with today's code in the tests."""

import io
import json
import os
import shlex
import shutil
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

from hil.cli.main import build_app

# Stand for the two folders that stored settings name: where the user worked, and the shipped pipelines.
WORK, SHIPPED = "/lab/work", "/lab/pipelines"


def hil(line):
    """The standard output of a command, run in this process."""
    words = shlex.split(line)
    with redirect_stdout(io.StringIO()) as output:
        build_app(words[0])(words, prog_name="hil", standalone_mode=False)
    return output.getvalue()


def hil_json(line):
    return json.loads(hil(f"{line} --json"))


def install_my_lab(folder):
    """Make `folder`, once it is on the path, hold the user's package and its entry point."""
    shutil.copy(Path(__file__).with_name("my_lab.py"), folder)
    (info := folder / "my_lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hil.backends]\ncable = my_lab:CableBackend\n")


def output_surface(name, line):
    """The keys that a command prints, its files in the folder `name`, and their keys and columns."""
    if name in ("collect", "calibrate"):
        Path(name).mkdir()
    # With no SoapySDR to find, the doctor loads no driver and reports one failed check.
    with mock.patch.dict(os.environ, {"HIL_SOAPY_PATH": os.getcwd()} if name == "doctor" else {}):
        surface = dict(_keys("--json", hil_json(line)))
    for path in sorted(Path(name).rglob("*")):
        surface[str(path)] = {}
        if path.suffix == ".csv":
            surface[str(path)] = {"columns": path.read_text().splitlines()[0].split(",")}
        elif path.name in ("codebook.json", "sweep.json") and name != "paper":
            content = json.loads(path.read_text())
            surface |= _keys(str(path), {key: content[key] for key in content if key != "setup"})
    return surface


def _keys(key, value):
    kind = "number" if type(value) in (int, float) else type(value).__name__
    yield key, {} if value is None else {"type": kind}
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _keys(f"{key}.{name}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from (pair for pair in _keys(f"{key}[]", inner) if pair[1] or len(value) == 1)
