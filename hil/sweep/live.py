"""A sweep through the live loop: an ordinary run for each row, kept under the sweep's folder."""

import re
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from hil.config.loading import revise
from hil.config.setup import Setup
from hil.engine.scoring import Scores
from hil.engine.statistics import Statistics
from hil.errors import InputError, RunError
from hil.files.display import Advance
from hil.radio.backends import open_backend
from hil.store.reader import RunStore, is_run
from hil.store.scores import stored_scores
from hil.store.summary import Summary, summarise
from hil.sweep import jobs
from hil.sweep.checkpoint import Checkpoint, Entry
from hil.sweep.grid import Cell, policy_fingerprints
from hil.workflows import launch

_CALIBRATION_TRIALS = 8
_MOST_BACKOFF_DB = 60.0
_SIMULATED_AXES = ("elements", "gps_error_m", "snr_spread_db", "speed_kmh")


def on_real_radios(setup: Setup) -> bool:
    return open_backend(setup).world() is None


def check_runnable(setups: Iterable[Setup]) -> None:
    for setup in setups:
        open_backend(setup)
        if setup.pipeline.scoring.method == "none":
            raise InputError("scoring.method is none, but a sweep reports scores. Use auto or reference.")
        if (air := setup.pipeline.impairments.of_the_radios()) and on_real_radios(setup):
            raise InputError(
                f"impairments.{', '.join(air)}: real radios hear the real air, so no row would show these. "
                "Remove them, or rehearse with --virtual."
            )
        axes = [axis for axis in _SIMULATED_AXES if getattr(setup.pipeline.sweep, axis) is not None]
        if axes and on_real_radios(setup):
            raise InputError(
                f"sweep.{axes[0]} changes the simulation, and cannot be set on real radios. Remove the axis "
                f"with --set sweep.{axes[0]}=null, or rehearse it with --virtual."
            )


def sweep_live(checkpoint: Checkpoint, runs: Path, in_process: bool, advance: Advance) -> None:
    pipeline, first = checkpoint.setup.pipeline, checkpoint.points[0].cells[0].setup
    if pipeline.sweep.snr_db and checkpoint.progress.bench_snr_db is None and on_real_radios(first):
        checkpoint.progress.bench_snr_db = _bench_snr_db(first, runs / "calibration", in_process, advance)
        checkpoint.save()
    # All at once, so that an SNR out of reach is refused now and not in the middle of the night.
    setups = [
        [_backed_off(cell.setup, checkpoint.progress.bench_snr_db) for cell in p.cells]
        for p in checkpoint.points
    ]
    rows, row = sum(map(len, setups)), 0
    for place, setup in enumerate(chain.from_iterable(setups)):
        _check_noise(checkpoint, place, setup)
    checkpoint.save()

    def forward(done: int, _: int, note: str) -> None:
        advance(row * pipeline.trials + done, rows * pipeline.trials, f"row {row + 1} of {rows}; {note}")

    for number, point in enumerate(checkpoint.points):
        folders = []
        for cell, setup in zip(point.cells, setups[number], strict=True):
            folders.append(runs / _folder_name(row, cell))
            checkpoint.check_policies(policy_fingerprints([cell]))
            _check_noise(checkpoint, row, setup)
            summary = _run(setup, folders[-1], in_process, forward, checkpoint.allow_changed_policy)
            checkpoint.warn(summary.warnings, shown=True)
            checkpoint.warn(summary.scoring_notes)
            if not summary.scored:
                checkpoint.warn([f"runs/{folders[-1].name} has no scored trial, so its row is left out."])
            row += 1
        tallies = [Statistics() for _ in folders]
        with ExitStack() as stack:
            stores = [stack.enter_context(RunStore(folder)) for folder in folders]
            for start, stop in jobs.spans(0, pipeline.trials):
                tallies = jobs.add_scores(point, start, [_scores(s, start, stop) for s in stores], tallies)
        checkpoint.enter(number, Entry(pipeline.trials, tallies))


def _check_noise(checkpoint: Checkpoint, row: int, setup: Setup) -> None:
    """Each run checks its own recording, but cannot know what the rows before it heard."""
    noise = setup.noise_fingerprint()
    if noise and checkpoint.progress.fingerprints.setdefault(row, noise) != noise:
        raise InputError(
            f"{setup.pipeline.impairments.noise_recording} is not the noise recording that this sweep began "
            "with. Restore it, or start a new sweep."
        )


def _folder_name(row: int, cell: Cell) -> str:
    words = f"{cell.variant} {Path(cell.pipeline.policy).name}".strip()
    return f"{row:03d}_{re.sub(r'[^A-Za-z0-9]+', '-', words)[:60]}_{cell.pipeline.snr_db:g}dB"


def _run(
    setup: Setup, folder: Path, in_process: bool, advance: Advance, allow_changed_policy: bool = False
) -> Summary:
    resume = is_run(folder)
    if resume and (summary := summarise(folder)).trials >= setup.pipeline.trials:
        return summary
    return launch.run(
        setup,
        folder,
        resume=resume,
        in_process=in_process,
        advance=advance,
        allow_changed_policy=allow_changed_policy,
    )


def _bench_snr_db(setup: Setup, folder: Path, in_process: bool, advance: Advance) -> float:
    """The SNR of a pilot at full power, from the reference sweeps of a few trials."""
    keys = {"policy": "top-1", "trials": _CALIBRATION_TRIALS, "scoring.method": "reference"}
    keys |= {"scoring.every": 1, "scoring.beams": None}
    setup = setup.model_copy(update={"pipeline": revise(setup.pipeline, keys), "wide_beams": False})
    summary = _run(
        setup, folder, in_process, lambda done, total, _: advance(done, total, "measuring the SNR")
    )
    if summary.mean_snr_db is None:
        raise RunError(
            "No full-power sweep was strong enough to measure the bench's SNR, from which the back-off for "
            "each value of snr_db follows. Check the link with `hil doctor`, then start a new sweep."
        )
    return summary.mean_snr_db + setup.pipeline.waveform.pilot_backoff_db


def _backed_off(setup: Setup, bench_snr_db: float | None) -> Setup:
    if bench_snr_db is None:
        return setup
    backoff_db = round(bench_snr_db - setup.pipeline.snr_db, 2)
    if not 0 <= backoff_db <= _MOST_BACKOFF_DB:
        raise InputError(
            f"This bench gives {bench_snr_db:.1f} dB at full power, so pilot back-off reaches "
            f"{bench_snr_db - _MOST_BACKOFF_DB:.1f} to {bench_snr_db:.1f} dB, and not "
            f"{setup.pipeline.snr_db:g} dB. Change --snr-db, the gains or the attenuation, and start again."
        )
    pipeline = revise(setup.pipeline, {"waveform.pilot_backoff_db": backoff_db})
    return setup.model_copy(update={"pipeline": pipeline})


def _scores(store: RunStore, start: int, stop: int) -> Scores:
    scores = stored_scores(store, start, stop)
    if len(scores.gain) != stop - start:
        raise RunError(f"{store.folder} ended before trial {stop}. Continue the sweep with --resume.")
    return scores
