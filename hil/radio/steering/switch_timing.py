"""When the array changes its beam within a frame, and whether any pilot is on the air meanwhile.

A change is commanded at the start of a slot's guard, plus `steering.offset_s`. The samples reach the array
`lag` later than a pin change with the same timestamp. So, counted in the samples from the guard's start, the
array begins to move at offset_s - lag + the time to the first edge that moves it, and is steady at
offset_s - lag + the time to the last such edge + the settling time.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from hil.config.steering import Steering
from hil.errors import HilWarning
from hil.phy.layout import FrameLayout
from hil.radio.steering.method import Method
from hil.radio.steering.wired import WiredMethod


class Straddle(NamedTuple):
    """Samples of pilots that a beam change touches."""

    early: int
    """At the end of a slot, which leave after the array has begun to move to the next beam."""
    late: int
    """At the start of a slot, which leave before it has settled."""

    def __bool__(self) -> bool:
        return bool(self.early or self.late)

    def __str__(self) -> str:
        if self.early:
            return f"up to {self.early} samples at the end of each slot's pilots leave on the next beam"
        return f"up to {self.late} samples at the start of each slot's pilots leave before its beam is steady"


def moving_edges_s(settings: Steering, states: Sequence[int]) -> tuple[float, float]:
    """From the first of these pin states to the first and to the last edge on which the array moves."""
    if settings.method == "pulses":
        return 0.0, (len(states) - 2) * settings.pulse_s
    latched_s = (len(states) - 1) * settings.pulse_s
    return latched_s, latched_s


def straddle(method: WiredMethod, lag_s: float, settle_s: float) -> Straddle:
    """For the change that takes the most pin states, given the bench's true lag and settling time."""
    settings, waveform = method.settings, method.task.waveform
    first_s, last_s = moving_edges_s(settings, method.levels(None, max(method.entries)))
    begins = (settings.offset_s - lag_s + first_s) * waveform.rate_hz
    steady = (settings.offset_s - lag_s + last_s + settle_s) * waveform.rate_hz
    layout = FrameLayout.of(waveform)
    early, late = -begins - layout.prefix - layout.tail, steady - layout.lead
    return Straddle(*(max(math.ceil(samples - 1e-6), 0) for samples in (early, late)))


def warn_of_straddling(method: Method, lag_s: float, settle_s: float | None = None) -> None:
    """`lag_s` and `settle_s` are what is known of the bench. Unset, `steering.settle_s` is believed."""
    if not (isinstance(method, WiredMethod) and method.task.within_frame):
        return
    settings = method.settings
    settle_s = settings.settle_s if settle_s is None else settle_s
    if touched := straddle(method, lag_s, settle_s):
        warnings.warn(
            f"Pilots would straddle a beam change: {touched}. The signal should lag the pins by "
            f"{lag_s:.3g} s and the array settle in {settle_s:.3g} s, and steering.offset_s is "
            f"{settings.offset_s:g}. Run `hil doctor`, which measures both and prints the profile's lines.",
            HilWarning,
            stacklevel=1,
        )


def warn_of_unknown_lag(method: Method, hardware: str) -> None:
    """For a radio whose filters are not known, so that nothing stands in for a measured offset."""
    if isinstance(method, WiredMethod) and method.task.within_frame and not method.settings.offset_s:
        warnings.warn(
            f"steering.offset_s is 0, and it is not known how far the signal of this radio ({hardware}) lags "
            "its pins, so the end of each slot may leave on the next beam. Run `hil doctor`, which measures "
            "the lag and prints the line for the profile. If it finds no lag, write 1e-9.",
            HilWarning,
            stacklevel=1,
        )
