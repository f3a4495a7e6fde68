"""A lab's noise and an imperfect receiver, put together between the antenna and the ADC."""

import math

from hil.config.impairments import Impairments
from hil.exact import maths
from hil.exact.arrays import Complexes
from hil.radio.interfaces import RESEND_STEP, FrameId
from sim_backend import interference
from sim_backend.distortion import iq_imbalanced, pll_phase
from sim_backend.noise import SampleNoise
from sim_backend.recorded_noise import RecordedNoise

RECEPTION_KEYS = (
    "spurs",
    "bursts",
    "coloured_noise",
    "noise_recording",
    "iq_gain_db",
    "iq_phase_deg",
    "synthesiser",
)
_FAR_APART = 1 << 40


def disturbs_reception(impairments: Impairments) -> bool:
    return any(getattr(impairments, key) for key in RECEPTION_KEYS)


class Lab:
    """Samples are in units in which the noise floor has power 1."""

    def __init__(self, impairments: Impairments, rate_hz: float, seed: int) -> None:
        self._impairments, self._rate_hz, self._seed = impairments, rate_hz, seed
        self._moments = SampleNoise(seed, "moment")
        path = impairments.noise_recording
        self._recording = RecordedNoise(path, rate_hz, seed) if path else None

    @property
    def peak(self) -> float:
        """A magnitude that noise and interference together all but never exceed, before IQ imbalance."""
        impairments = self._impairments
        power = 1 + (maths.from_db(impairments.bursts.power_db) if impairments.bursts else 0)
        for band in impairments.coloured_noise:
            power += maths.from_db(band.density_db) * band.bandwidth_hz / self._rate_hz
        spurs = math.fsum(math.sqrt(maths.from_db(spur.power_db)) for spur in impairments.spurs)
        return 4 * math.sqrt(power) + spurs + (self._recording.peak if self._recording else 0)

    def received(self, signal: Complexes, white: Complexes, when: int | FrameId) -> Complexes:
        """What reaches the ADC, given the thermal noise `white` and the signal, which may end sooner.

        `when` is the first sample's number since the run began or, where frames have no time, the frame.
        """
        impairments, rate_hz, seed, count = self._impairments, self._rate_hz, self._seed, len(white)
        first, spurs_first = self._moment(when) if isinstance(when, FrameId) else (when, when)
        out = self._recording.at(first, white) if self._recording else white.copy()
        if impairments.synthesiser:
            turns = pll_phase(impairments.synthesiser, rate_hz, seed, first, len(signal))
            signal = maths.multiply(signal, maths.phasor(turns))
        out[: len(signal)] += signal
        for number, spur in enumerate(impairments.spurs):
            out += interference.spur(spur, rate_hz, seed, spurs_first, count, number)
        for number, band in enumerate(impairments.coloured_noise):
            out += interference.coloured_noise(band, rate_hz, seed, first, count, number)
        if impairments.bursts:
            out += interference.bursts(impairments.bursts, rate_hz, seed, first, count)
        if impairments.iq_gain_db or impairments.iq_phase_deg:
            out = iq_imbalanced(out, impairments.iq_gain_db, impairments.iq_phase_deg)
        return out

    def _moment(self, frame_id: FrameId) -> tuple[int, int]:
        """Any moment, so that frames share no noise; and one in the trial's interval, for spurs to drift."""
        resends = frame_id.attempt // RESEND_STEP
        anywhere, within = self._moments.uniforms(frame_id, 2 + 2 * resends)[-2:].tolist()
        interval = self._impairments.clocks.interval_s * self._rate_hz
        return math.floor(anywhere * _FAR_APART), math.floor((frame_id.trial + within) * interval)
