"""Analogue arrays that are told the gain and phase of each element, and so hold any codebook."""

import numpy as np

from hil.arrays.calibration import corrected, describe_calibration, read_calibration
from hil.config.steering import Steering
from hil.errors import InputError
from hil.radio.steering.method import Task
from hil.radio.steering.stored_beams import TableMethod

ELEMENT_KEYS = ("settle_s", "calibration")


class ElementMethod(TableMethod):
    """There is no table to look a beam up in, so `move` is given its row of `weights`."""

    def __init__(self, settings: Steering, task: Task) -> None:
        super().__init__(settings.model_copy(update={"wide_beams": True}), task)
        self.require_bursts()
        if not task.codebook.has_weights:
            raise InputError(
                f"`method: {settings.method}` sets each element, and measured patterns hold no weights. Give "
                f"the array's `codebook` in place of `patterns`."
            )
        elements = task.codebook.antennas
        gains = np.ones(elements, np.complex128)
        if settings.calibration is not None:
            gains = read_calibration(settings.calibration, elements)
        self.weights = corrected(task.codebook.weights, gains)
        """(beams, N) with the calibration applied, and magnitudes up to 1."""
        self.calibrated = describe_calibration(settings.calibration, gains)

    def entry_of(self, beam: int) -> int:
        super().entry_of(beam)
        return beam
