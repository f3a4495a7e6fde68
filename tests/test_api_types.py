"""`import hil` is lazy, and yet editors and mypy see the real types."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import hil

ROOT = Path(__file__).parents[1]


def test_type_checkers_and_the_interpreter_import_the_same_names_from_the_same_modules():
    statements = ast.parse(Path(hil.__file__).read_text()).body
    [block] = [s for s in statements if isinstance(s, ast.If) and ast.unparse(s.test) == "TYPE_CHECKING"]
    assert {alias.name: line.module for line in block.body for alias in line.names} == hil._MODULES
    assert sorted(hil.__all__) == sorted(["__version__", *hil._MODULES])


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
