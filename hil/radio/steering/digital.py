"""A channel of the radio for each element, with the beam's weights in the samples."""

from collections.abc import Sequence

import numpy as np

from hil.arrays.calibration import correctable_gains, describe_calibration, read_calibration
from hil.config.steering import Steering
from hil.errors import InputError, RunError
from hil.exact.arrays import Complexes, Samples
from hil.phy.frame import Frame
from hil.radio.steering.loopback import measure_channels
from hil.radio.steering.method import Method, Port, Task


def path_gains(settings: Steering, elements: int, section: str = "steering") -> Complexes:
    """(N,) the stated complex gain of each element's path."""
    for key in ("element_gain_db", "element_phase_deg"):
        values = getattr(settings, key)
        if values is not None and len(values) != elements:
            raise InputError(f"{section}.{key} has {len(values)} values. Give one for each element.")
    gains_db, phases_deg = settings.element_gain_db or [0.0] * elements, settings.element_phase_deg or [0.0]
    return np.asarray(10 ** (np.array(gains_db) / 20) * np.exp(1j * np.radians(phases_deg)), np.complex128)


def full_scale(weights: Complexes, gains: Complexes) -> float:
    """The largest corrected weight. All beams are divided by it, so that they keep equal power."""
    return float(np.abs(weights / gains).max())


class DigitalWeights(Method):
    keys = ("element_gain_db", "element_phase_deg", "calibration", "loopback_channel", "loopback_gain_db")

    def __init__(self, settings: Steering, task: Task) -> None:
        super().__init__(settings, task)
        if not task.codebook.has_weights:
            raise InputError(
                f"{task.key}.method is digital, which needs each beam's weights, and measured patterns have "
                "none. Give the array a `codebook`, or select the beams from its own table."
            )
        elements = task.codebook.antennas
        if task.channels != elements:
            raise InputError(
                f"Digital steering needs a channel for each element, but the array has {elements} elements "
                f"and {task.side}.channels lists {task.channels}. Set `elements`, or list more channels."
            )
        self._stated = path_gains(settings, elements, task.key)
        if settings.calibration is not None:
            self._stated = correctable_gains(read_calibration(settings.calibration, elements))

    def open(self, port: Port) -> str:
        file = self.settings.calibration
        gains, found = (
            self._stated,
            "calibration as stated" if file is None else describe_calibration(file, self._stated),
        )
        if self.settings.loopback_channel is not None:
            measured = measure_channels(port, self.settings, len(gains))
            gains = gains * measured
            found = (
                (f"{found}, " if file else "")
                + "measured phases "
                + ", ".join(f"{phase:.1f}" for phase in np.degrees(np.angle(measured)))
            )
        weights = self.task.codebook.weights
        self._weights = (weights / gains / full_scale(weights, gains)).astype(np.complex64)
        return f"digital, {len(weights)} beams, {found}"

    def select(self, beam: int) -> None:
        """Between frames there are no samples, so there is nothing to point."""
        self._weights_of(beam)

    def weigh(self, frame: Frame, beams: Sequence[int]) -> Samples:
        samples = np.empty((self.task.channels, len(frame.samples)), np.complex64)
        for start, stop, slot in frame.segments:
            samples[:, start:stop] = self._weights_of(beams[slot])[:, None] * frame.samples[start:stop]
        return samples

    def _weights_of(self, beam: int) -> Samples:
        if not 0 <= beam < len(self._weights):
            raise RunError(f"The array has beams 0 to {len(self._weights) - 1}, not {beam}.")
        return self._weights[beam]
