"""The receiver for a UE that moves, against the true shifts: `python -m benchmarks.doppler`.

Every run is `track` on the training drives of `drive`, with 256 pilots at -14 dB and a period of 20 ms. The
offset that the UE removed from each slot on the best beam is compared with that of the beam's strongest path.
"""

import argparse
import tempfile
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import yaml

from benchmarks.synchronisation import BENCHES
from hil.config.pipeline import Pipeline
from hil.experiment.resolution import resolve
from hil.phy.layout import FrameLayout
from hil.radio.world import open_world
from hil.store.reader import RunStore
from hil.store.records import Detail, TrialRecord
from hil.workflows.launch import run
from sim_backend.clocks import BenchClocks
from sim_backend.refusals import discipline_of

MOVING_BENCHES: dict[str, dict[str, Any]] = {
    "one reference": {"waveform.sync": "timed", "waveform.max_offset_ppm": 0},
    **{sync: {"waveform.sync": sync, "waveform.max_offset_ppm": 4, **keys} for sync, keys in BENCHES.items()},
}
_COMMON = {
    "scenario.motion": True,
    "scenario.scenes": "training",
    "period_s": 0.02,
    "waveform.pilot_backoff_db": 0,
    "impairments.max_delay_s": 1e-4,
}
_OVER_S = 0.02
"""The time over which the oscillators' true offset is taken."""


class Followed(NamedTuple):
    locked: float
    """The share of trials."""
    loss_db: float
    """The mean, over locked trials, of what the error of the offset cost the pilots on the best beam."""
    over_1_db: float
    """The share of locked trials in which that exceeds 1 dB."""
    beacons: float
    """Their energy over the pilots'."""
    gain: float
    drives: int


class TrueOffsets:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._world, impairments = pipeline, open_world(pipeline), pipeline.impairments
        self._clocks = BenchClocks(
            impairments.clocks,
            discipline_of(impairments, pipeline.waveform),
            seed=pipeline.seed,
            carrier_hz=pipeline.waveform.carrier_hz,
            offset_ppm=impairments.carrier_offset_ppm,
            skew_ppm=impairments.clock_offset_ppm,
        )

    def hz(self, row: TrialRecord) -> float:
        """On the best beam, at the trial's instant."""
        assert row.instant is not None and self._pipeline.period_s
        samples = self._world.draw(np.array([row.instant])).samples
        paths = self._world.paths_at(samples, np.zeros(1), np.array([[row.best_beam]]))
        strongest = (np.abs(paths.responses[0]) ** 2).sum(axis=(1, 2)).argmax()
        # One sample in the whole time gives the phase at its two ends.
        _, turns = self._clocks.phase_knots(row.instant * self._pipeline.period_s, 1, 1 / _OVER_S, row.trial)
        return float(paths.doppler_hz[0, strongest] + (turns[1] - turns[0]) / _OVER_S)

    def loss_db(self, row: TrialRecord, detail: Detail) -> float:
        """NaN if the best beam was not probed."""
        waveform, true_hz = self._pipeline.waveform, self.hz(row)
        pilot_s, sent, kept = FrameLayout.of(waveform).symbol / waveform.rate_hz, 0, 0.0
        for each in detail.rounds:
            shifts_hz = (each.correction and each.correction.shifts_hz) or (0.0,) * len(each.beams)
            for beam, count, shift_hz in zip(each.beams, each.repetitions, shifts_hz, strict=True):
                if beam == row.best_beam:
                    sent += count
                    kept += count * np.sinc((each.offset_hz + shift_hz - true_hz) * count * pilot_s) ** 2
        return float(-10 * np.log10(kept / sent)) if sent else np.nan


def follow(keys: Mapping[str, Any]) -> Followed:
    setup = resolve("drive", overrides={**_COMMON, **keys})
    with tempfile.TemporaryDirectory() as scratch:
        run(setup, f"{scratch}/run", in_process=True)
        with RunStore(f"{scratch}/run") as store:
            trials = list(store.trials())
    truth, rows = TrueOffsets(setup.pipeline), [row for row, _ in trials]
    locked = [(row, detail) for row, detail in trials if row.locked]
    losses_db = np.array([truth.loss_db(*each) for each in locked])
    losses_db = losses_db[~np.isnan(losses_db)]
    return Followed(
        len(locked) / len(rows),
        float(losses_db.mean()),
        float((losses_db > 1).mean()),
        sum(row.preamble_samples or 0 for row in rows) / sum(row.pilot_samples or 0 for row in rows),
        float(np.mean([row.gain for row, _ in locked if row.gain is not None])),
        len({row.drive for row in rows}),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--speeds", type=float, nargs="+", default=[3, 30, 60, 120], metavar="KMH")
    parser.add_argument("--benches", nargs="+", choices=MOVING_BENCHES, default=list(MOVING_BENCHES))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    changes = {key: yaml.safe_load(value) for key, value in (each.split("=", 1) for each in options.set)}
    print("| Bench | km/h | Cars | Locked | Mean loss | Over 1 dB | Beacons | Gain |\n" + "|---" * 8 + "|")
    for bench in options.benches:
        for speed_kmh in options.speeds:
            keys = {**MOVING_BENCHES[bench], "scenario.speed_kmh": speed_kmh, "trials": options.trials}
            got = follow(keys | changes)
            print(
                f"| {bench} | {speed_kmh:g} | {got.drives} | {got.locked:.1%} | {got.loss_db:.2f} dB "
                f"| {got.over_1_db:.1%} | {got.beacons:.2f} | {got.gain:.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
