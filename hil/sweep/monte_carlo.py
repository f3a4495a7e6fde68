"""A sweep that draws the averaged pilots directly, in jobs spread over workers."""

import itertools
import secrets
from collections.abc import Iterable, Iterator
from contextlib import closing

from threadpoolctl import threadpool_limits

from hil.config.setup import Setup
from hil.errors import InputError
from hil.files.display import Advance
from hil.radio.world import World, open_world
from hil.sweep import jobs
from hil.sweep.checkpoint import Checkpoint, Entry
from hil.sweep.cluster import Cluster
from hil.sweep.moving_slots import corrects_shift
from hil.sweep.pool import Processes, ThisProcess, WorkerPool, cores

_SMALLEST_JOB = 500
_MOST_SPANS = 16


def check_drawable(setups: Iterable[Setup]) -> list[str]:
    """Refuses what acts on IQ samples, and returns a warning for each setting that is idealised."""
    warnings = []
    for setup in setups:
        pipeline = setup.pipeline
        if keys := pipeline.impairments.of_the_radios():
            raise InputError(
                f"impairments.{', '.join(keys)}: these act on IQ samples, and this sweep draws the averaged "
                "pilots directly. Add --backend sim to sweep the live loop, or remove them."
            )
        if pipeline.scenario.motion and corrects_shift(pipeline.waveform):
            warnings.append(
                f"waveform.sync is {pipeline.waveform.sync}, but directly drawn pilots are always found, "
                "need no beacon, and are corrected by the exact Doppler shift of the best beam's strongest "
                "path. Add --backend sim to include the receiver's losses."
            )
        elif pipeline.scenario.motion:
            warnings.append(
                "With these waveform settings the UE corrects no Doppler shift, so a long slot cancels "
                "itself. For a UE that follows the shift, add --set waveform.sync=beacon."
            )
        elif pipeline.waveform.sync != "shared":
            warnings.append(
                f"waveform.sync is {pipeline.waveform.sync}, but directly drawn pilots are always found and "
                "have no carrier offset. Add --backend sim to include the receiver's losses."
            )
        if pipeline.scoring.method != "auto":
            warnings.append(
                f"scoring.method is {pipeline.scoring.method}, but directly drawn trials are scored against "
                "the true channel. Add --backend sim to score them as the live loop does."
            )
    return warnings


def sweep_monte_carlo(
    checkpoint: Checkpoint, workers: int | None, scheduler: str | None, advance: Advance
) -> None:
    points, trials = checkpoint.points, checkpoint.setup.pipeline.trials
    in_order = [not all(cell.splits for cell in point.cells) for point in points]
    starts = [checkpoint.entry(number).done for number in range(len(points))]
    # What was learnt is not stored, so a point that learns starts again unless it is finished.
    starts = [
        0 if learns and start < trials else start for start, learns in zip(starts, in_order, strict=True)
    ]
    total = trials * sum(len(point.cells) for point in points)
    done = sum(start * len(point.cells) for start, point in zip(starts, points, strict=True))

    def steps(more: int) -> None:
        nonlocal done
        done = min(total, done + more)
        advance(done, total, "alignments")

    first = points[0].cells[0].pipeline
    world = open_world(first) if first.in_order else None

    def remaining(size: int) -> Iterator[jobs.SweepJob]:
        launch = secrets.token_hex(8)
        for number, (point, start) in enumerate(zip(points, starts, strict=True)):
            if start < trials:
                for span in (
                    [(0, trials)] if in_order[number] else _spans_of_whole_drives(world, start, trials, size)
                ):
                    yield jobs.SweepJob(launch, number, point, *span)

    # A worker takes about a second to start, which a sweep of a single small job can do without.
    workers = len(list(itertools.islice(remaining(_SMALLEST_JOB), workers or cores())))
    try:
        with closing(_open_pool(workers, scheduler)) as pool, threadpool_limits(1):
            size = _job_size(trials, len(points), pool.size)
            for job, result in pool.map(jobs.do_job, remaining(size), steps):
                checkpoint.warn(result.warnings)
                checkpoint.check_fingerprint(job.point.channels, result.fingerprint)
                checkpoint.check_policies(result.policies)
                tallies = result.tallies
                if job.start:
                    tallies = [
                        a + b for a, b in zip(checkpoint.entry(job.number).tallies, tallies, strict=True)
                    ]
                checkpoint.enter(job.number, Entry(job.stop, tallies))
    finally:
        jobs.release()


def _spans_of_whole_drives(
    world: World | None, start: int, stop: int, size: int
) -> Iterator[tuple[int, int]]:
    """Spans of about `size` trials. They end where drives of `world` end, so that none is played twice."""
    for _, end in jobs.spans(start, stop, size):
        cut = end if world is None or end == stop else jobs.drive_start(world, end)
        if cut > start:
            yield start, cut
            start = cut


def _open_pool(workers: int, scheduler: str | None) -> WorkerPool:
    if scheduler is not None:
        return Cluster(scheduler)
    return Processes(workers) if workers > 1 else ThisProcess()


def _job_size(trials: int, points: int, workers: int) -> int:
    """Trials in a job: few enough to balance the workers and lose little on a stop, but no fewer."""
    longest = jobs.SPAN * min(_MOST_SPANS, max(1, trials // (32 * jobs.SPAN)))
    if workers == 1:
        return longest
    return min(longest, max(_SMALLEST_JOB, -(-trials * points // (2 * workers))))
