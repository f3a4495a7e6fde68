"""Imports hil once, and forks for each command that is offered: `python -m tests.forks.server LISTENER`.

It declines any command that a fork might run otherwise than a fresh interpreter would. It ends, with its
forks, when its standard input closes.
"""

import atexit
import gc
import importlib
import marshal
import os
import pkgutil
import re
import runpy
import select
import signal
import socket
import sys
import threading
from contextlib import suppress
from fcntl import F_DUPFD, fcntl
from pathlib import Path
from types import ModuleType

from tests.forks.client import HOOK

PACKAGES = ("hil", "sim_backend")
LIBRARIES = (
    *(
        "numpy.ma",
        "numpy.random",
        "scipy.optimize",
        "scipy.sparse",
        "scipy.special",
        "sigmf",
        "rich.progress",
    ),
    *(
        "matplotlib.backends.backend_agg",
        "matplotlib.backends.backend_pdf",
        "matplotlib.backends.backend_svg",
    ),
)
ENVIRONMENT = dict(os.environ)
FREE_VARIABLES = re.compile(
    r"PATH|PWD|OLDPWD|SHLVL|_|PYTEST_CURRENT_TEST|HIL_TEST_FORK_SERVER|PYTHONPATH|XDG_CACHE_HOME"
    r"|MKL_NUM_THREADS|KMP_\w+|TORCHINDUCTOR_CACHE_DIR"  # set for workers, or by libraries
)
"""May differ from the server's. Any other variable might have been read as a library was imported."""


def preload(names):
    for name in names:
        with suppress(Exception):  # a command that needs the module meets the same error
            importlib.import_module(name)


def own_modules():
    for package in PACKAGES:
        root = Path(importlib.import_module(package).__file__).parent
        for path in sorted(root.rglob("*.py")):
            if "__main__" not in path.read_text(encoding="utf-8"):  # `-m` wants those not yet imported
                yield ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")


def build_schemas(section):
    for each in section.__subclasses__():
        each.model_rebuild()
        build_schemas(each)


def program_of(words):
    """How to run it, what to run, and the start of `sys.path`; None unless it is a program of hil's."""
    match words[1:]:
        case ["-m", "hil", *_]:
            return "-m", "hil", ["."]
        case ["-P", "-m", module, *_] if module.startswith("hil."):
            return "-m", module, []
        case [script, *_] if Path(script) == Path(sys.executable).with_name("hil"):
            return "script", script, [os.path.dirname(script)]
        case ["-c", code, "--forked"]:
            return "-c", code, [""]


def fits(request, descriptors):
    program = program_of(request["words"])
    if program is None or request["prefix"] != sys.prefix or any(map(os.isatty, descriptors)):
        return False
    if request["network"] != os.readlink("/proc/self/ns/net"):
        return False
    changed = {name for name, _ in request["environment"].items() ^ ENVIRONMENT.items()}
    folders = {
        os.path.normpath(os.path.join(request["folder"], each)) for each in program[2] + request["path"]
    }
    shadowing = {module.name for module in pkgutil.iter_modules(folders - {*sys.path, str(HOOK)})} & set(
        sys.modules
    )
    return all(map(FREE_VARIABLES.fullmatch, changed)) and not shadowing


def take_over(request, descriptors):
    """Give this fork what the command's own process inherited."""
    above = max(*descriptors, *request["descriptors"]) + 1
    moved = [fcntl(each, F_DUPFD, above) for each in descriptors]
    for each in descriptors:
        os.close(each)
    for source, target in zip(moved, request["descriptors"], strict=True):
        os.dup2(source, target)
        os.close(source)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    os.sched_setaffinity(0, request["cpus"])
    for number in request["ignored"]:
        signal.signal(number, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_SETMASK, request["blocked"])
    sys.orig_argv, sys.argv = request["words"], request["argv"]
    importlib.invalidate_caches()
    os.umask(request["umask"])
    if generator := sys.modules.get("numpy.random"):
        generator.seed()  # or a draw that someone forgot to seed would be the same in every fork


def run(request):
    """The exit code, as the interpreter would give it."""
    how, what, first = program_of(request["words"])
    sys.path[:] = [each and os.path.abspath(each) for each in first] + request["path"]
    try:
        if how == "-m":
            runpy.run_module(what, run_name="__main__", alter_sys=True)
        elif how == "script":
            runpy.run_path(what, run_name="__main__")
        else:
            sys.modules["__main__"] = main = ModuleType("__main__")
            exec(compile(what, "<string>", "exec"), vars(main))
    except SystemExit as stop:
        if isinstance(stop.code, int | None):
            return stop.code or 0
        print(stop.code, file=sys.stderr)
        return 1
    except BaseException:
        sys.excepthook(*sys.exc_info())
        return 1
    return 0


def be_the_command(request, descriptors):
    code = 120  # the interpreter's, when it cannot shut down in order
    try:
        take_over(request, descriptors)
        result = run(request)
        # As `multiprocessing` ends its forks: taking the modules apart would cost more than most commands.
        threading._shutdown()
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        code = result
    finally:
        os._exit(code)


class Server:
    def __init__(self, listener):
        self.listener = listener
        self.forks = {}
        """The line to a stand-in -> its fork's process id, and a descriptor that is ready when that ends."""

    def serve(self):
        while True:
            ends = {end: line for line, (_, end) in self.forks.items()}
            ready = select.select([sys.stdin, self.listener, *ends, *self.forks], [], [])[0][0]
            if ready is sys.stdin:
                break
            if ready is self.listener:
                self.answer(self.listener.accept()[0])
            elif ready in ends:
                self.reap(ends[ready])
            else:
                self.pass_on_signal(ready)
        for pid, _ in self.forks.values():
            os.kill(pid, signal.SIGKILL)

    def answer(self, line):
        message, descriptors, _, _ = socket.recv_fds(line, 1 << 20, 64)
        request = message and marshal.loads(message)
        if taken := request and fits(request, descriptors):
            if not (pid := os.fork()):
                for each in (self.listener, line, *self.forks):
                    each.close()
                for _, end in self.forks.values():
                    os.close(end)
                be_the_command(request, descriptors)
            self.forks[line] = pid, os.pidfd_open(pid)
        for each in descriptors:
            os.close(each)
        with suppress(OSError):
            line.send(b"forked" if taken else b"declined")
        if not taken:
            line.close()

    def pass_on_signal(self, line):
        number = signal.SIGKILL  # which a stand-in cannot report, except by going
        with suppress(OSError):
            number = int(line.recv(32) or number)
        os.kill(self.forks[line][0], number)
        if number == signal.SIGKILL:
            self.reap(line)

    def reap(self, line):
        pid, end = self.forks.pop(line)
        os.close(end)
        with line, suppress(OSError):
            line.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))


if __name__ == "__main__":
    gc.disable()
    preload([*own_modules(), *LIBRARIES])
    with suppress(Exception):
        build_schemas(sys.modules["hil.config.section"].Section)
    gc.freeze()  # or each fork's collections would copy every page
    gc.enable()
    Server(socket.socket(fileno=int(sys.argv[1]))).serve()
    os._exit(0)
