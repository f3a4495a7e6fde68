"""Collecting a dataset: a full-power sweep of all beams at each position, a CSV row each."""

import csv
import warnings
from collections import deque
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hil.config.pipeline import Pipeline
from hil.datasets.columns.fields import MAX_SIDE_COLUMNS
from hil.datasets.csv_writer import CsvWriter
from hil.datasets.whole_features import feature_columns
from hil.errors import AttemptError, HilWarning, InputError, warn
from hil.exact.arrays import Floats
from hil.files.spelling import fold
from hil.link.messages import Position
from hil.link.peers import Peers
from hil.processes.job import Observer, RunJob
from hil.processes.signals import ignore_stops
from hil.radio.interfaces import Backend
from hil.roles.drives import DriveClock
from hil.roles.ground_truth import WeakSweeps
from hil.roles.reference_sweeps import Reference, take_reference
from hil.roles.role_client import RoleClient
from hil.roles.timed_client import open_client
from hil.store.folder import locked
from hil.store.records import DriveMark
from hil.workflows.failure_limits import FailureLimits

_SWEEP = "sweep"
_MOST_SCENES = 100
_OWN_COLUMNS = 5
"""The scene, two coordinates, the sweep and the time."""


def collection_loop(job: RunJob, backend: Backend, peers: Peers, observer: Observer) -> None:
    pipeline = job.setup.pipeline
    client = open_client(job.setup, peers, backend)
    limits, weak = FailureLimits(pipeline.recovery), WeakSweeps(pipeline)
    writer, skipped, finished = None, 0, False
    beacon_weights = np.ones(pipeline.codebook().beams)
    first, scene = (_next_number(job.out, name) if job.resume else 0 for name in (_SWEEP, "scene"))
    # No UE labels a drive -1, so this mark makes a resumed collection begin a new drive.
    clock, mark = DriveClock(job.setup), DriveMark(scene - 1, -1, None) if pipeline.in_order else None
    _warn_of_unused_sensor(job)
    peers.join()
    try:
        with ExitStack() as stack:
            for number in range(first, pipeline.trials):
                try:
                    position, reference = client.persist(
                        partial(_sweep, client, pipeline, number, beacon_weights)
                    )
                except AttemptError as error:
                    skipped += 1
                    limits.add(str(error), None)
                    continue
                place, columns = _side_information(position, pipeline.prior.features)
                if mark is not None:
                    mark = clock.follow(mark, position)[0]
                    columns |= {} if mark is None or mark.time_s is None else {"time_s": mark.time_s}
                if reference.trusted:
                    beacon_weights = reference.snrs
                    writer = writer or _open(job, position, [_SWEEP, *columns], stack)
                    scene = _scene(job, number) if mark is None else mark.number
                    writer.write(scene, place, reference.snrs, {_SWEEP: number, **columns})
                else:
                    skipped += 1
                weak.add(reference)
                limits.add("", reference.trusted)
                observer.advance(number + 1, pipeline.trials, f"{skipped} skipped" if skipped else "")
            limits.finish()
            finished = True
    finally:
        with ignore_stops():
            peers.leave(finished)
    if skipped:
        warnings.warn(
            f"{skipped} sweeps were left out: damaged, or with the best beam under scoring.min_snr_db. More "
            "gain or more scoring.repetitions would keep the weak ones.",
            HilWarning,
            stacklevel=1,
        )


def _warn_of_unused_sensor(job: RunJob) -> None:
    profile, features = job.setup.profile, job.setup.pipeline.prior.features
    sensed = profile.positions.sensor_features if profile and job.setup.backend != "sim" else {}
    if left := [name for name in sensed if fold(name) not in map(fold, features)]:
        warn(
            f"The sensor's {', '.join(left)} will not be collected. To keep it, stop and add "
            f"--set prior.features={','.join([*features, *left])}."
        )


def _sweep(
    client: RoleClient, pipeline: Pipeline, number: int, beacon_weights: Floats
) -> tuple[Position, Reference]:
    """With `sync: beacon`, the beacon goes on the beams with the most `beacon_weights`: the last SNRs."""
    position, sync = client.locate(number), client.sync
    if sync is None:
        return position, take_reference(client, pipeline, number, np.arange(len(beacon_weights)))
    # A written row cannot be withdrawn, so the lock is verified after each sweep, as at a run's end.
    sync.restore(number, sync.lock.encode(), last=True)
    sync.prepare(beacon_weights)
    reference = take_reference(client, pipeline, number, np.arange(len(beacon_weights)))
    sync.review(reference.snrs, int(reference.snrs.argmax()))
    return position, replace(reference, trusted=reference.trusted and number not in sync.lost)


def _open(job: RunJob, position: Position, columns: list[str], stack: ExitStack) -> CsvWriter:
    codebook = job.setup.pipeline.codebook()
    ue_beams = codebook.ue.beams if codebook.ue else 1
    writer = CsvWriter(
        job.out,
        codebook.beams,
        geographic=position.geographic,
        columns=columns,
        append=job.resume,
        ue_beams=ue_beams,
    )
    stack.enter_context(writer)
    stack.enter_context(locked(job.out))
    return writer


def _side_information(
    position: Position, names: tuple[str, ...]
) -> tuple[tuple[float, float], dict[str, float]]:
    """The position as the UE reported it, and the other features by name: an array's are numbered."""
    place, columns = position.position, {}
    for name, own in feature_columns(names, position.widths).items():
        values = position.features[own]
        if name == "position":
            place = values[0], values[1]
        elif len(values) == 1:
            columns[name] = values[0]
        else:
            columns |= {f"{name}_{index}": value for index, value in enumerate(values)}
    if len(columns) > MAX_SIDE_COLUMNS - _OWN_COLUMNS:
        raise InputError(
            f"The features are {len(columns):,} numbers, and a collected table holds up to "
            f"{MAX_SIDE_COLUMNS - _OWN_COLUMNS:,}. Have their source report fewer."
        )
    return place, columns


def _scene(job: RunJob, number: int) -> int:
    """Training holds out the last fifth of the scenes.

    A walk's sweeps are dealt out in turn, so that no stretch of it is missing from training. A drive is cut
    into stretches, because its neighbouring samples are too alike to test each other.
    """
    trials, positions = job.setup.pipeline.trials, job.setup.positions
    scenes = job.scenes or min(max(trials // 8, 5), _MOST_SCENES)
    if positions and positions.source == "gpsd":
        return number * scenes // trials
    return number % scenes


def _next_number(path: Path, column: str) -> int:
    if not path.exists():
        return 0
    with path.open(newline="", encoding="utf-8", errors="replace") as file:
        last = deque(csv.DictReader(file), maxlen=1)
    # A file of other columns is refused by the writer, with the reason.
    number = last[0].get(column) if last else None
    return int(float(number)) + 1 if number and number.replace(".", "", 1).isdecimal() else 0
