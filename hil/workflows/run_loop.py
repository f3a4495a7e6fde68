"""One launch of a run: open or resume it, store each trial as it finishes, and record how it ended."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from hil.config.setup import Setup
from hil.engine.alignment import Engine
from hil.engine.snr_estimate import SnrEstimate
from hil.errors import HilError, HilWarning, InputError, RunError, explain, warn
from hil.experiment.policy import class_of, predictor_code, warn_if_no_drives
from hil.experiment.provenance import warn_of_training_data
from hil.link.peers import Peers
from hil.phy.noise_watch import DISTURBED, NoiseWatch
from hil.policies.fingerprint import fingerprint
from hil.processes.job import Observer, RunJob
from hil.processes.scheduling import granted
from hil.processes.signals import FAILURE, ignore_stops
from hil.radio.interfaces import Backend
from hil.roles.controller import Controller
from hil.roles.drives import DriveClock
from hil.roles.ground_truth import Scorer, open_scorer
from hil.roles.link_meter import open_meter
from hil.roles.period import open_grid
from hil.roles.timed_client import open_client
from hil.store.deadlines import Deadlines
from hil.store.folder import locked
from hil.store.reader import RunStore, is_run
from hil.store.recording import Recorder, seal_parts
from hil.store.records import Detail, DriveMark, Launch, TrialRecord, outcome_of
from hil.store.versions import versions
from hil.store.writer import RunWriter, create_run
from hil.workflows.failure_limits import FailureLimits

_REPORT_S = 0.2


def run_loop(job: RunJob, backend: Backend, peers: Peers, observer: Observer) -> None:
    setup, pipeline, folder = job.setup, job.setup.pipeline, job.out
    launch = Launch(_now(), versions())
    with locked(folder), _noting_warnings(launch.warnings), ExitStack() as stack:
        resumed = is_run(folder)
        if resumed and not job.resume:
            raise InputError(f"{folder} already holds a run, which is never overwritten.")
        engine = stack.enter_context(Engine.open(pipeline))
        engine.prior.prepare(on_bench=setup.positions is not None)
        warn_if_no_drives(pipeline)
        scorer = open_scorer(setup, backend)
        if pipeline.scoring.method != "none" and (world := backend.world()) is not None:
            warn_of_training_data(pipeline, world)
        code = {"policy": fingerprint(class_of(pipeline)), "predictor": predictor_code(pipeline)}
        estimate = SnrEstimate(pipeline) if pipeline.snr_source == "estimated" else None
        noise = _noise_watch(setup)
        progress = (
            _restore_progress(job, engine, estimate, noise, scorer, code)
            if resumed
            else RunProgress(pipeline.period_s)
        )
        client = open_client(setup, peers, backend)
        controller = Controller(
            engine,
            client,
            scorer,
            snr_db=pipeline.snr_db,
            record_iq=job.record_iq,
            drives=DriveClock(setup),
            estimate=estimate,
            noise=noise,
            grid=open_grid(setup, client, progress.last),
            meter=open_meter(pipeline, backend.world()),
        )
        launch.devices = peers.join() | {"controller": {"host": granted()}}
        if not resumed:
            facts = {"scoring": scorer.name, "world": scorer.fingerprint, "record_iq": "yes" * job.record_iq}
            if recording := setup.noise_fingerprint():
                facts["noise"] = recording
            create_run(folder, setup, facts)
        writer = stack.enter_context(closing(RunWriter(folder, setup, launch)))
        save = partial(_save_state, launch, writer, peers, noise, progress)
        with _ending(launch, writer, peers, save):
            writer.set_fact("policy_code", code["policy"])
            if code["predictor"]:
                writer.set_fact("predictor_code", code["predictor"])
            peers.on_change = save
            seal_parts(folder)
            recorder = stack.enter_context(closing(Recorder(folder)))
            limits, due = FailureLimits(pipeline.recovery, noise.culprit if noise else str), 0.0
            for number in range(progress.done, pipeline.trials):
                last = number == pipeline.trials - 1
                held = progress.last.held_beam if progress.last else None
                try:
                    trial = controller.trial(number, progress.mark, progress.lock, last, held)
                except RunError:
                    if client.sync:  # the cause may be a clock that failed some trials ago
                        writer.unscore(client.sync.unconfirmed(number))
                    raise
                writer.add(trial.row, recorder.add(number, trial.detail, trial.reports), trial.lost)
                if engine.learns and not trial.problem:
                    engine.learn(outcome_of(trial.row, trial.detail))
                if estimate:
                    _add_to_estimate(estimate, trial.detail, engine.prior.beams)
                    estimate.warn_if_unsure(number)
                    if estimate.doubt and estimate.doubt not in launch.warnings:
                        launch.warnings.append(estimate.doubt)  # the summary needs it, even if it was muted
                if noise and trial.detail.noise:
                    noise.add(trial.detail.noise)
                    if disturbed := noise.warning():
                        warn(disturbed)
                        if disturbed not in launch.warnings:
                            launch.warnings.append(disturbed)
                progress.add(trial.row, trial.detail.mark)
                progress.lock = trial.detail.lock
                limits.add(trial.problem, trial.row.locked)
                if time.monotonic() > due:
                    due = time.monotonic() + _REPORT_S
                    observer.advance(progress.done, pipeline.trials, progress.note())
                    save()
            if client.sync:  # trials are left unconfirmed only if the last one failed
                writer.unscore(client.sync.unconfirmed(progress.done))
            limits.finish()


def _noise_watch(setup: Setup) -> NoiseWatch | None:
    """None where the simulator makes white noise, so that its trials pay nothing."""
    air, waveform = setup.pipeline.impairments, setup.pipeline.waveform
    if setup.backend != "sim":
        return NoiseWatch(waveform)
    if not (air.spurs or air.bursts or air.coloured_noise or air.noise_recording):
        return None
    # A simulated ADC with few bits and no set headroom fits its gain to each capture.
    return NoiseWatch(waveform, steady_gain=air.adc_bits is None or air.adc_headroom_db is not None)


def _save_state(
    launch: Launch, writer: RunWriter, peers: Peers, noise: NoiseWatch | None, progress: "RunProgress"
) -> None:
    launch.deadlines = progress.deadlines
    launch.noise = noise.seen if noise else None
    launch.faults, launch.lost, launch.losses = dict(peers.faults), dict(peers.lost), dict(peers.losses)
    writer.save_launch()


class RunProgress:
    """Where a run stands."""

    def __init__(self, period_s: float | None = None) -> None:
        self.done = 0
        self.last: TrialRecord | None = None
        self.deadlines = None if period_s is None else Deadlines(period_s)
        self.lock = b""
        self.mark: DriveMark | None = None
        self._scored = self._misses = 0
        self._gain = 0.0

    def add(self, row: TrialRecord, mark: DriveMark | None = None) -> None:
        self.done += 1
        self.last, self.mark = row, mark
        if self.deadlines:
            self.deadlines = self.deadlines.plus(1, row.skipped or 0, bool(row.late), bool(row.cut_short))
        if row.gain is not None:
            self._scored += 1
            self._gain += row.gain
            self._misses += bool(row.miss)

    def note(self) -> str:
        kept = self.deadlines
        missed = f"{kept.missed:,} of {kept.instants:,} deadlines missed" if kept else ""
        return ", ".join(filter(None, (self._scores(), missed)))

    def _scores(self) -> str:
        if not self._scored:
            return ""
        return f"gain {self._gain / self._scored:.3f}, miss {self._misses / self._scored:.3f}"


def _restore_progress(
    job: RunJob,
    engine: Engine,
    estimate: SnrEstimate | None,
    noise: NoiseWatch | None,
    scorer: Scorer,
    code: dict[str, str],
) -> RunProgress:
    """Replays the stored outcomes, so that the SNR estimate and whatever learns regain their state."""
    progress = RunProgress(job.setup.pipeline.period_s)
    with RunStore(job.out) as store:
        if store.fact("world") != scorer.fingerprint:
            raise InputError(
                f"The scenario's channels are not those that {job.out} began with. Restore the dataset, or "
                "start a new run."
            )
        if store.fact("noise") != job.setup.noise_fingerprint():
            raise InputError(
                f"{job.setup.pipeline.impairments.noise_recording} is not the noise recording that {job.out} "
                "began with. Restore it, or start a new run."
            )
        _check_code(job, store, "policy", job.setup.pipeline.policy, code["policy"])
        _check_code(job, store, "predictor", job.setup.pipeline.prior.predictor, code["predictor"])
        [(last_drive,)] = store.query("SELECT max(drive) FROM trials")
        stored = len(store)
        for row, detail in store.trials():
            progress.add(row, detail.mark)
            if estimate and row.trial >= stored - estimate.remembers:
                _add_to_estimate(estimate, detail, engine.prior.beams)
            if noise and detail.noise:
                noise.add(detail.noise)
            progress.lock = detail.lock
            forgotten = engine.forgets and (last_drive is None or row.drive != last_drive)
            if engine.learns and row.failure is None and not forgotten:
                engine.prior.recall(detail.predicted)
                engine.learn(outcome_of(row, detail))
        engine.prior.recall(b"")
        if noise:
            noise.warned = any(
                text.startswith(DISTURBED) for each in store.sittings() for text in each.warnings
            )
    return progress


def _add_to_estimate(estimate: SnrEstimate, detail: Detail, beams: int) -> None:
    """From what is stored, so that a resumed run arrives at the same estimate."""
    prior = np.zeros(beams)
    prior[list(detail.prior)] = list(detail.prior.values())
    estimate.add(prior, ((each.schedule, each.measurement) for each in detail.rounds))


def _check_code(job: RunJob, store: RunStore, kind: str, name: str | None, code: str) -> None:
    """A run that holds no fingerprint, or no trial, goes on with any code."""
    if store.fact(f"{kind}_code") in ("", code) or not len(store):
        return
    if not job.allow_changed_policy:
        raise InputError(
            f"The code of the {kind} {name} has changed since {job.out} began. Restore it, start a new run, "
            "or go on with --resume --allow-changed-policy."
        )
    warnings.warn(f"The code of the {kind} {name} changed at trial {len(store)}.", HilWarning, stacklevel=1)


@contextmanager
def _ending(launch: Launch, writer: RunWriter, peers: Peers, save: Callable[[], None]) -> Iterator[None]:
    """However the block ends: make the hardware safe, then record how."""
    try:
        yield
        launch.status = "done"
    except KeyboardInterrupt as stop:
        launch.status = "failed" if str(stop).startswith(FAILURE) else "interrupted"
        launch.message = f"Stopped by {str(stop) or 'Ctrl-C'}."
        raise
    except Exception as error:
        launch.status, launch.message = "failed", str(explain(error))
        raise
    finally:
        with ignore_stops():
            with suppress(HilError):
                peers.leave(finished=launch.status == "done")
            launch.ended = _now()
            writer.free_reserve()
            # If this fails too, the error that ended the run says more.
            with suppress(*([] if launch.status == "done" else [HilError])):
                save()


@contextmanager
def _noting_warnings(notes: list[str]) -> Iterator[None]:
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any, **more: Any) -> None:
        if isinstance(message, HilWarning) and len(notes) < 100:
            notes.append(str(message))
        show(message, *details, **more)

    # Entering also makes Python forget what it has shown, or a program's second run would not be warned.
    with warnings.catch_warnings():
        warnings.showwarning = note
        yield


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
