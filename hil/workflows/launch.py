"""Running an experiment from start to end: what `hil run`, `hil controller` and `hil collect` call."""

import filecmp
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any, Literal

from hil.config.host import ROLES
from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.config.setup import Setup
from hil.errors import InputError, RunError
from hil.files.atomic import check_free
from hil.files.display import Advance
from hil.link.handshake import changes_between, flatten
from hil.link.peers import Peers, RemotePeers
from hil.processes import role_process, scheduling
from hil.processes.job import Observer, RunJob
from hil.processes.signals import raising_stops
from hil.processes.stalls import short_stalls
from hil.processes.supervisor import Supervisor
from hil.radio.backends import open_backend
from hil.radio.interfaces import Backend
from hil.store.folder import claim
from hil.store.kept_beams import with_same_beams
from hil.store.reader import RunStore, with_model
from hil.store.summary import Summary, summarise

Placement = Literal["processes", "in-process", "hosts"]
"""Where the other roles are: children of this process, objects in it, or started by the user."""

_FREE_ON_RESUME: dict[str, Any] = {
    "scratch": True,
    "pipeline": {"trials", "name", "notes", "link", "host", "recovery", "sweep", "policy_classes"},
    "profile": {"host"},
}
_LONGEST_SOCKET_FOLDER = 70  # the path of a local socket has about 100 bytes


def run(
    setup: Setup,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    in_process: bool = False,
    record_iq: bool = False,
    advance: Advance | None = None,
    allow_changed_policy: bool = False,
) -> Summary:
    """Run the trials and return their summary. `out` is a new folder, or with `resume` that of the run.

    `advance` gets the trials done, the trials in all, and a few words on the result so far.
    A run is not resumed with other policy code than it began with, unless `allow_changed_policy`.
    """
    observer = Observer(advance) if advance else Observer()
    with open_run(
        setup,
        out,
        resume=resume,
        record_iq=record_iq,
        observer=observer,
        allow_changed_policy=allow_changed_policy,
    ) as job:
        carry_out(job, "in-process" if in_process else "processes", observer)
    return summarise(job.out)


@contextmanager
def open_run(
    setup: Setup,
    out: str | Path | None,
    *,
    resume: bool,
    record_iq: bool,
    observer: Observer,
    allow_changed_policy: bool = False,
) -> Iterator[RunJob]:
    """Claim the folder, and settle which model the run uses."""
    open_backend(setup)  # a wrong name should not have to wait for a model to be trained
    pipeline = setup.pipeline
    if resume:
        if out is None:
            raise InputError("--resume needs the run to continue: add --out RUN_FOLDER.")
        with RunStore(out) as store:
            setup = _continuing(store, setup)
            record_iq = record_iq or bool(store.fact("record_iq"))
        yield RunJob(
            setup=setup,
            out=store.folder.absolute(),
            resume=True,
            allow_changed_policy=allow_changed_policy,
            record_iq=record_iq,
        )
        return
    with claim(None if out is None else Path(out), parent="runs", name=pipeline.name) as folder:
        if not (pipeline.prior.model or pipeline.prior.table or pipeline.prior.predictor):
            setup = _trained(setup, observer)
        yield RunJob(setup=setup, out=folder, record_iq=record_iq)


def _trained(setup: Setup, observer: Observer) -> Setup:
    from hil.experiment.model_cache import model_for

    model = model_for(setup.pipeline, observer.advance)
    pipeline = _with_trained_arrays(setup.pipeline, model)
    return setup.model_copy(update={"pipeline": with_model(pipeline, model)})


def _with_trained_arrays(pipeline: Pipeline, model: str | Path) -> Pipeline:
    """Where the pipeline leaves the number of beams open, the data has settled it."""
    from hil.experiment.arrays import with_arrays_of
    from hil.prior.model import load_model

    return with_arrays_of(pipeline, load_model(model))


def _same_model(one: str, other: str) -> bool:
    from hil.prior.model import predicting_bytes

    return filecmp.cmp(one, other, shallow=False) or predicting_bytes(one) == predicting_bytes(other)


def _continuing(store: RunStore, setup: Setup) -> Setup:
    """The setup with which to go on, if it is the one that the run began with."""
    from hil.experiment.in_memory import with_same_dataset

    stored, model = store.portable_setup, setup.pipeline.prior.model
    kept = stored.pipeline.prior.model
    if kept and (model is None or _same_model(model, kept)):
        pipeline = setup.pipeline if model else _with_trained_arrays(setup.pipeline, kept)
        setup = setup.model_copy(update={"pipeline": with_model(pipeline, kept)})
    setup = setup.model_copy(update={"pipeline": with_same_beams(setup.pipeline, stored.pipeline)})
    setup = with_same_dataset(setup.with_pilots_of(stored), stored)
    before, now = (flatten(each.model_dump(mode="json", exclude=_FREE_ON_RESUME)) for each in (stored, setup))
    if changes := changes_between(before, now):
        raise InputError(
            f"{store.folder} was run with other settings: {changes}. Continue it with its "
            f"own, by `--resume --out {store.folder}` alone, or start a new run."
        )
    if setup.pipeline.trials < len(store):
        raise InputError(f"{store.folder} already holds {len(store)} trials. Raise --trials to add more.")
    return setup


def collect(
    setup: Setup, out: Path, placement: Placement, observer: Observer, *, resume: bool, scenes: int | None
) -> int:
    """Write a dataset of `setup.pipeline.trials` sweeps, and return the number of rows that it holds."""
    if out.suffix.lower() != ".csv":
        raise InputError(f"--out {out} must end in .csv, the format that is written.")
    if resume and not out.is_file():
        raise InputError(f"{out} does not exist, so there is nothing to resume.")
    if not resume:
        check_free(out)
    if not (setup.positions or placement == "hosts" or "scenes" in setup.pipeline.scenario.model_fields_set):
        setup = setup.model_copy(update={"pipeline": revise(setup.pipeline, {"scenario.scenes": "training"})})
    carry_out(
        RunJob(setup=setup, out=out.absolute(), kind="collect", resume=resume, scenes=scenes),
        placement,
        observer,
    )
    if not out.exists():
        raise RunError("No sweep was strong enough to keep. Check the bench with `hil doctor`.")
    with out.open("rb") as file:
        return sum(1 for _ in file) - 1


def carry_out(job: RunJob, placement: Placement, observer: Observer) -> None:
    """Do the job to its end. No process and no transmitter outlives this call."""
    with raising_stops(), _scratch() as scratch:
        setup = job.setup.model_copy(update={"scratch": scratch})
        backend = open_backend(setup)
        if placement == "hosts":
            role_process.check_separable(setup)
        else:
            backend.prepare()
        job = job.model_copy(update={"setup": setup})
        if placement == "processes":
            host = setup.host
            scheduling.check_allowed(host, ROLES)
            scheduling.check_frontend_first(host)
            if not (backend.needs_arming or backend.one_process):
                host = scheduling.with_frontend_apart(host)
            job = job.model_copy(update={"host": host})
            with scheduling.level_with_roles(host):
                Supervisor(job, observer, "hil.workflows.child", one_process=backend.one_process).run()
            return
        with (
            redirect_stdout(sys.stderr),  # a user's policy may print
            scheduling.scheduled(setup.host, ["controller"] if placement == "hosts" else ROLES),
        ):
            if placement == "hosts":
                role_process.control(controller_loop, job, setup.pipeline.link, observer)
            else:
                role_process.control_in_process(controller_loop, job, observer)


def controller_loop(job: RunJob, backend: Backend, peers: Peers, observer: Observer) -> None:
    # Imported here, so that a process which only supervises the roles does not load the engine.
    from hil.workflows.collection_loop import collection_loop
    from hil.workflows.run_loop import run_loop

    with short_stalls() if isinstance(peers, RemotePeers) else nullcontext():
        (run_loop if job.kind == "run" else collection_loop)(job, backend, peers, observer)


def _scratch() -> tempfile.TemporaryDirectory[str]:
    """A folder that only this user can enter, which is what guards the local sockets in it."""
    short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_SOCKET_FOLDER
    return tempfile.TemporaryDirectory(
        prefix="hil-", dir=None if short else "/tmp", ignore_cleanup_errors=True
    )
