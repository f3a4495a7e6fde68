"""A unit of work: some trials of one point. Its result does not depend on the process that does it."""

import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, replace

import numpy as np

from hil.engine.scoring import Scores
from hil.engine.statistics import Statistics
from hil.errors import HilWarning, RunError, explain
from hil.experiment.provenance import warn_of_training_data
from hil.radio.world import World
from hil.sweep.grid import GridPoint, policy_fingerprints
from hil.sweep.pool import Steps
from hil.sweep.runners import Runner, open_runner
from hil.sweep.shared_channels import SharedChannels
from hil.version import __version__

SPAN = 8192
"""Trials whose scores are held at once."""


@dataclass(frozen=True)
class SweepJob:
    sweep: str
    """A random name of this launch. A Dask worker outlives it, and must not reuse its cached channels."""
    number: int
    point: GridPoint
    start: int
    stop: int
    hil_version: str = __version__


@dataclass(frozen=True)
class JobResult:
    tallies: list[Statistics]
    fingerprint: str
    policies: dict[str, str]
    """Fingerprints of the users' policies, as the worker loaded them."""
    warnings: list[str]


def spans(start: int, stop: int, size: int = SPAN) -> Iterator[tuple[int, int]]:
    while start < stop:
        end = min(stop, (start // size + 1) * size)
        yield start, end
        start = end


def drive_start(world: World, trial: int) -> int:
    """The first trial of the drive that this one belongs to."""
    steps = world.draw(np.array([trial])).steps
    return trial if steps is None else trial - int(steps[0])


def add_scores(
    point: GridPoint, start: int, scores: Sequence[Scores], before: Sequence[Statistics]
) -> list[Statistics]:
    """`before`, with each cell's scores for the trials from `start` on added."""
    window = point.cells[0].pipeline.sweep.window
    return [
        tally
        + Statistics.of(start, own, window, {axis: scores[index] for axis, index in cell.references.items()})
        for cell, own, tally in zip(point.cells, scores, before, strict=True)
    ]


class _WorkerCache:
    """What a process keeps from one job to the next: the channels and the policies of the latest point."""

    def __init__(self) -> None:
        self._channels: dict[str, SharedChannels] = {}
        self._runners: list[Runner] = []
        self.policies: dict[str, str] = {}
        self._channels_key: object = None
        self._point_key: object = None
        self._reached: int | None = None
        """The trial that the runners would take next."""

    def work(self, job: SweepJob, steps: Steps) -> tuple[list[Statistics], str]:
        cells = job.point.cells
        self._prepare(job)
        if self._reached != job.start:
            self._catch_up(job)
        self._reached = None
        tallies = [Statistics() for _ in cells]
        for start, stop in spans(job.start, job.stop):
            parts: list[list[Scores]] = [[] for _ in cells]
            for variant, channels in self._channels.items():
                for first in range(start, stop, channels.batch_size):
                    batch = channels.batch(first, min(stop, first + channels.batch_size))
                    for cell, runner, scores in zip(cells, self._runners, parts, strict=True):
                        if cell.variant == variant:
                            scores.append(replace(runner.run(batch, steps), drives=batch.drives))
            tallies = add_scores(job.point, start, [Scores.join(scores) for scores in parts], tallies)
        self._reached = job.stop
        return tallies, "".join(channels.fingerprint[:16] for channels in self._channels.values())

    def _catch_up(self, job: SweepJob) -> None:
        """Where a job begins within a drive, a tracking policy first plays its earlier trials, unscored."""
        for cell, runner in zip(job.point.cells, self._runners, strict=True):
            if cell.in_order:
                channels = self._channels[cell.variant]
                for span in spans(drive_start(channels.world, job.start), job.start, channels.batch_size):
                    runner.run(channels.batch(*span), lambda _: None)

    def _prepare(self, job: SweepJob) -> None:
        cells = job.point.cells
        if self._channels_key != (job.sweep, job.point.channels):
            self.clear()
            for variant, pipeline in {cell.variant: cell.pipeline for cell in cells}.items():
                wide = any(cell.setup.wide_beams for cell in cells if cell.variant == variant)
                self._channels[variant] = SharedChannels(pipeline, wide)
                warn_of_training_data(pipeline, self._channels[variant].world)
            self._channels_key = job.sweep, job.point.channels
        if self._point_key != (job.sweep, job.number) or job.start == 0:
            self._close_runners()
            for cell in cells:
                self._runners.append(open_runner(cell, self._channels[cell.variant]))
            self.policies = policy_fingerprints(cells)
            self._point_key = job.sweep, job.number

    def _close_runners(self) -> None:
        self._point_key = self._reached = None
        while self._runners:
            self._runners.pop().close()

    def clear(self) -> None:
        self._close_runners()
        self._channels, self._channels_key = {}, None


_CACHE = _WorkerCache()
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads


def do_job(job: SweepJob, steps: Steps) -> JobResult:
    if job.hil_version != __version__:
        raise RunError(f"A worker has hil {__version__}, not {job.hil_version}. Install the same on each.")
    # A user's policy may print, and standard output is for results.
    with _ONE_AT_A_TIME, redirect_stdout(sys.stderr), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", HilWarning)
        try:
            tallies, fingerprint = _CACHE.work(job, steps)
        except Exception as error:
            raise explain(error) from error
    return JobResult(tallies, fingerprint, _CACHE.policies, [str(each.message) for each in caught])


def release() -> None:
    """Free what this process has kept."""
    with _ONE_AT_A_TIME:
        _CACHE.clear()
