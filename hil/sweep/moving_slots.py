"""What the slots of a drawn sweep hear of a channel that moves.

A path that is left with the shift f adds r exp(2 pi j f t) sinc(f T) to the average of a slot of length T
about the time t. Rounds follow each other as on the simulator: a frame, and then `round_cost_s`.
"""

import numpy as np

from hil.config.pipeline import Pipeline
from hil.config.waveform import Waveform
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.phy.layout import FrameLayout
from hil.sweep.shared_channels import Batch


def corrects_shift(waveform: Waveform) -> bool:
    """Whether the UE follows a carrier offset, as which a Doppler shift reaches it."""
    return waveform.sync != "shared" and waveform.corrects_offset


class MovingSlots:
    """Keeps the time of each trial of a batch."""

    def __init__(self, pipeline: Pipeline, batch: Batch) -> None:
        self._batch, self._cost_s = batch, pipeline.round_cost_s
        self._layout, self._rate_hz = FrameLayout.of(pipeline.waveform), pipeline.waveform.rate_hz
        self._spent_s = np.zeros(len(batch.trials))
        self._removed_hz = batch.main_shifts_hz if corrects_shift(pipeline.waveform) else self._spent_s.copy()

    def next_round(self, rows: slice | Ints, beams: Ints, repetitions: Ints) -> Complexes:
        """(T, S, K) averages without noise, at an SNR of 1. A slot with no pilots is padding."""
        layout, rate_hz, used = self._layout, self._rate_hz, repetitions > 0
        pilots = repetitions * layout.symbol
        slots = pilots + layout.overhead * used
        ends = slots.cumsum(axis=1)
        silences = list(map(layout.silence, used.sum(axis=1).tolist(), repetitions.sum(axis=1).tolist()))
        middle_s = self._spent_s[rows] + ends[:, -1] / (2 * rate_hz)
        from_middle_s = (ends - slots + layout.lead + (pilots - ends[:, -1:]) / 2) / rate_hz
        self._spent_s[rows] += used[:, 0] * ((ends[:, -1] + silences) / rate_hz + self._cost_s)

        responses, doppler_hz = self._batch.world.paths_at(self._batch.samples[rows], middle_s, beams)
        removed_hz = self._removed_hz[rows][:, None]
        left_hz = (doppler_hz - removed_hz)[:, :, None]
        turns = maths.phasor(left_hz * from_middle_s[:, None] - (removed_hz * middle_s[:, None])[:, None])
        kept = _sinc(left_hz * (pilots / rate_hz)[:, None])
        heard = maths.multiply(responses, maths.compose(turns.real * kept, turns.imag * kept)[..., None])
        return np.ascontiguousarray(heard.cumsum(axis=1)[:, -1])


def _sinc(cycles: Floats) -> Floats:
    still = np.abs(cycles) < 1e-6
    return np.where(
        still, 1.0, maths.phasor(cycles / 2).imag / np.where(still, 1.0, cycles * (maths.TAU / 2))
    )
