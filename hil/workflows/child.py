"""A role as the supervisor starts it: `python -m hil.workflows.child ROLES SCRATCH DESCRIPTOR`."""

import signal
import sys
import warnings
from functools import partial
from pathlib import Path

from hil.errors import HilWarning, explain
from hil.processes.heartbeat import Heartbeat
from hil.processes.importing import importing
from hil.processes.signals import raising_stops


def _play(names: list[str], scratch: str, heartbeat: Heartbeat) -> None:
    # Imported once the heartbeat beats, so that a slow start is not taken for a frozen one.
    with importing():
        from hil.processes import role_process
        from hil.processes.job import JOB_FILE, Observer, RunJob
        from hil.processes.scheduling import scheduled

    job = RunJob.model_validate_json(Path(scratch, JOB_FILE).read_bytes())
    private = {name: f"ipc://{scratch}/{name}.socket" for name in ("frontend", "ue", "air")}
    link = job.setup.pipeline.link.model_copy(update={**private, "keys": None})
    if names == ["controller"]:
        from hil.workflows.launch import controller_loop  # the other roles need no prior and no store

        observer = Observer(partial(heartbeat.tell, "advance"), silence=partial(heartbeat.tell, "silence"))
        with scheduled(job.host, names):
            role_process.control(controller_loop, job, link, observer)
    else:
        with scheduled(job.host, names):
            role_process.serve(job.setup, link, names, lambda _: None, stay=True)


def main(roles: str, scratch: str, descriptor: str) -> int:
    heartbeat = Heartbeat(int(descriptor), scratch)
    warnings.simplefilter("default", HilWarning)
    warnings.showwarning = lambda message, *_, **__: heartbeat.tell("warning", str(message))
    try:
        with raising_stops(lambda: heartbeat.stop_reason):
            # The supervisor blocks signals while it starts a child, and the child inherits that.
            signal.pthread_sigmask(signal.SIG_SETMASK, [])
            _play(roles.split("+"), scratch, heartbeat)
        heartbeat.tell("finished")
    except KeyboardInterrupt:
        return 130
    except Exception as raised:
        error = explain(raised)
        heartbeat.tell("error", error.exit_code, str(error))
        return error.exit_code
    finally:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        heartbeat.tidy()
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
