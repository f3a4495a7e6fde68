"""Adds to a trial's row what its beam delivered. Like the scorer, it may see the ground truth."""

import numpy as np

from hil.config.pipeline import Pipeline
from hil.engine.delivery import DataTime, Delivered
from hil.exact.arrays import Ints
from hil.radio.world import TrialDraws, World
from hil.roles.ground_truth import is_swept
from hil.store.records import TrialRecord
from hil.store.scoring_notes import STALE_BEAMS


class LinkMeter:
    """Takes the SNR from the `world`, or without one from the trial's reference sweep."""

    def __init__(self, pipeline: Pipeline, data_time: DataTime, world: World | None) -> None:
        self._pipeline, self._data_time, self._world = pipeline, data_time, world
        self._draws = None if world is None else TrialDraws(world)

    def measured(self, row: TrialRecord) -> TrialRecord:
        """The row has its `held_beam`, and the columns of the grid."""
        # By its number, since a trial that failed has no mark of being left out.
        if self._world is None and not is_swept(row.trial, self._pipeline.scoring.every, self._pipeline.seed):
            return row
        # A trial that failed has held no new beam, and has kept the link until it gave up.
        aligning_ms = row.busy_ms if row.held_after_ms is None else row.held_after_ms
        aligning_ns = np.array([round(1e6 * (aligning_ms or 0.0))])
        periods = self._data_time.periods(aligning_ns).item()
        if self._world is None and not self._sweep_holds(row, periods):
            return row._replace(periods=periods)
        efficiency, availability, _ = self._delivered(row, aligning_ns)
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

    def _delivered(self, row: TrialRecord, aligning_ns: Ints) -> Delivered:
        if row.held_beam is None or self._world is None or self._draws is None:
            snr = 10 ** ((row.snr_db or 0.0) / 10) * (row.gain or 0.0)
            return self._data_time.delivered(aligning_ns, lambda _: np.array([snr]))
        assert row.instant is not None
        draw = self._draws[row.instant if self._pipeline.scenario.motion else row.trial]
        scale = np.array([10 ** ((self._pipeline.snr_db + draw.snr_offset_db) / 10)])
        return self._data_time.in_world(
            self._world, draw.samples, scale, np.array([row.held_beam]), aligning_ns
        )


def open_meter(pipeline: Pipeline, world: World | None) -> LinkMeter | None:
    """`world` is the backend's, if it has one."""
    data_time, method = DataTime.of(pipeline), pipeline.scoring.method
    if data_time is None or method == "none":
        return None
    return LinkMeter(pipeline, data_time, world if method == "auto" else None)
