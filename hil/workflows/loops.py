"""Picks the controller's loop for a job."""

from hil.link.peers import Peers
from hil.processes.job import Observer, RunJob
from hil.radio.interfaces import Backend


def controller_loop(job: RunJob, backend: Backend, peers: Peers, observer: Observer) -> None:
    # Imported here so that the front end and the UE carry no prior and no store.
    from hil.workflows.collection_loop import collection_loop
    from hil.workflows.run_loop import run_loop

    (run_loop if job.kind == "run" else collection_loop)(job, backend, peers, observer)
