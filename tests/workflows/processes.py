"""Starting `hil` in the background, and watching the processes that it starts."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from hil.store.reader import RunStore, is_run

PATIENCE_S = 120


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return result


def stored(folder):
    if not is_run(folder):
        return 0
    with RunStore(folder) as store:
        return len(store)


def wait_for_more(folder):
    before = stored(folder)
    wait_for(lambda: stored(folder) > before + 5)


def living(group):
    """Process id -> command line, for the group that `started` made."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, _, member_of = (folder / "stat").read_text().rpartition(")")[2].split()[:3]
            if int(member_of) == group and state != "Z":
                found[int(folder.name)] = (folder / "cmdline").read_text().split("\0")
    return found


def role_of(process, role):
    return next((pid for pid, words in living(process.pid).items() if role in words), None)


@contextmanager
def started(folder, *words, prefix=(), **options):
    command = [*prefix, sys.executable, "-m", "hil", *map(str, words)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, cwd=folder, text=True, start_new_session=True, **pipes, **options
    ) as process:
        try:
            yield process
        finally:
            for pid in living(process.pid):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)


def finish(process, code=0):
    """Its JSON, if it printed any, and its standard error."""
    out, err = process.communicate(timeout=PATIENCE_S)
    assert "Traceback" not in err, err
    assert process.returncode == code, err
    return json.loads(out) if out.startswith("{") else None, err
