"""Adds to a trial's row what its beam delivered. Like the scorer, it may see the ground truth."""

import numpy as np

from hil.config.pipeline import Pipeline
from hil.engine.delivery import DataTime
from hil.exact.arrays import Floats
from hil.radio.world import MovingWorld, TrialDraws
from hil.store.records import TrialRecord
from hil.store.scoring_notes import LEFT_OUT, STALE_BEAMS


class LinkMeter:
    """Takes the SNR from the `world`, or without one from the trial's reference sweep."""

    def __init__(self, pipeline: Pipeline, data_time: DataTime, world: MovingWorld | None) -> None:
        self._pipeline, self._data_time, self._world = pipeline, data_time, world
        self._draws = world and TrialDraws(world)

    def measured(self, row: TrialRecord) -> TrialRecord:
        """The row has its `held_beam`, and the columns of the grid."""
        if row.reference == LEFT_OUT:
            return row
        # A trial that failed has held no new beam, and has kept the link until it gave up.
        aligning_ms = row.busy_ms if row.held_after_ms is None else row.held_after_ms
        aligning_ns = np.array([round(1e6 * (aligning_ms or 0.0))])
        periods = self._data_time.periods(aligning_ns).item()
        if self._world is None and not self._sweep_holds(row, periods):
            return row._replace(periods=periods)
        efficiency, availability, _ = self._data_time.delivered(aligning_ns, lambda at: self._snr(row, at))
        return row._replace(
            periods=periods, spectral_efficiency=efficiency.item(), availability=availability.item()
        )

    def _sweep_holds(self, row: TrialRecord, periods: int) -> bool:
        """Whether a sweep gave the SNR, and the UE then stayed in the beam for as long as that was held."""
        if row.gain is None:
            return False
        if not (row.reference_drift_beams and row.reference_age_s):
            return True
        longest_s = max(periods * self._data_time.period_ns / 1e9, row.reference_age_s)
        return row.reference_drift_beams * longest_s / row.reference_age_s <= STALE_BEAMS

    def _snr(self, row: TrialRecord, since_s: Floats) -> Floats:
        if row.held_beam is None:
            return np.zeros(1)
        if self._world is None or self._draws is None:
            assert row.snr_db is not None and row.gain is not None
            return np.array([10 ** (row.snr_db / 10) * row.gain])
        assert row.instant is not None
        draw = self._draws[row.instant if self._pipeline.scenario.motion else row.trial]
        powers = self._world.powers_at(draw.samples, since_s)[:, row.held_beam]
        return powers * 10 ** ((self._pipeline.snr_db + draw.snr_offset_db) / 10)


def open_meter(pipeline: Pipeline, world: MovingWorld | None) -> LinkMeter | None:
    """`world` is the backend's, if it has one."""
    data_time, method = DataTime.of(pipeline), pipeline.scoring.method
    if data_time is None or method == "none":
        return None
    return LinkMeter(pipeline, data_time, world if method == "auto" else None)
