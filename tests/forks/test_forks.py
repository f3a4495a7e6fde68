"""A forked command must pass for a fresh one, or the tests that use it prove nothing."""

import ast
import os
import signal
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

from tests.forks.client import ADDRESS, ROOT, forking
from tests.workflows.processes import wait_for

WAS_FORKED = "import sys; print('numpy' in sys.modules)"


@pytest.fixture
def forks():
    environment = forking(os.environ)
    if ADDRESS not in environment:
        pytest.skip("nothing is forked")
    return environment


def python(code, folder, environment):
    command = [sys.executable, "-c", code, "--forked"]
    options = {"input": "typed", "capture_output": True, "text": True, "timeout": 120, "umask": 0o027}
    done = subprocess.run(command, cwd=folder, env=environment, **options)
    return done.returncode, done.stdout, done.stderr.splitlines()[-1:]


@pytest.mark.parametrize(
    "code",
    [
        "import os, sys; print(input(), os.getcwd(), sys.argv, repr(sys.path[0]), __name__); sys.exit(3)",
        "import os; print(sorted(os.listdir('/proc/self/fd')))",
        "import os; print(os.umask(0))",
        "raise SystemExit('a reason')",
        "1 / 0",
        "import atexit, threading; atexit.register(print, 2); threading.Timer(0.05, print, [1]).start()",
        "import os; os.kill(os.getpid(), 15)",
    ],
)
def test_a_fork_reads_writes_and_ends_as_a_fresh_interpreter_does(tmp_path, forks, code):
    assert python(code, tmp_path, forks) == python(code, tmp_path, os.environ)


def test_an_unseeded_draw_differs_from_fork_to_fork(tmp_path, forks):
    code = "import numpy, random; print(numpy.random.random(), random.random())"
    first, second = (python(code, tmp_path, forks)[1].split() for _ in range(2))
    assert len({*first, *second}) == 4


def test_another_variable_or_a_module_that_hides_an_imported_one_gets_a_fresh_interpreter(tmp_path, forks):
    assert python(WAS_FORKED, tmp_path, forks)[1] == "True\n"
    assert python(WAS_FORKED, tmp_path, forks | {"NPY_DISABLE_CPU_FEATURES": "X86_V3"})[1] == "False\n"
    (tmp_path / "yaml.py").touch()
    assert python(WAS_FORKED, tmp_path, forks)[1] == "False\n"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_fork_does_not_outlive_its_stand_in(forks, number):
    code = "import os, time; print(os.getpid(), flush=True); time.sleep(200)"
    with subprocess.Popen(
        [sys.executable, "-c", code, "--forked"], env=forks, stdout=subprocess.PIPE
    ) as child:
        fork = int(child.stdout.readline())
        child.send_signal(number)
        assert child.wait(60) == -number and fork != child.pid
    wait_for(lambda: not os.path.exists(f"/proc/{fork}"))


def test_no_module_depends_on_the_order_of_imports():
    """A fork finds every module imported, so it would not meet a circle of them."""
    needs = {}
    for path in [*ROOT.glob("hil/**/*.py"), *ROOT.glob("sim_backend/**/*.py")]:
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        needs[name] = set()
        for line in ast.parse(path.read_bytes()).body:
            if isinstance(line, ast.Import):
                needs[name] |= {each.name for each in line.names}
            elif isinstance(line, ast.ImportFrom):
                needs[name] |= {line.module, *(f"{line.module}.{each.name}" for each in line.names)} - {name}
    assert "hil.errors" in needs["hil.cli.main"]
    TopologicalSorter(needs).prepare()
