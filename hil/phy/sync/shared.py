"""`sync: shared`: the capture is the frame, sample for sample. Only the simulator can supply that."""

import numpy as np

from hil.exact.arrays import Complexes, Samples
from hil.kernels import twin
from hil.phy.cleaning.slots import measure_slots
from hil.phy.frame import Reception
from hil.phy.layout import FrameLayout, FramePlan
from hil.phy.pilots import Pilots
from hil.phy.silence import Silence


def receive_shared(capture: Complexes, plan: FramePlan, pilots: Pilots) -> Reception:
    silence = Silence(capture, plan.airtime.silence, pilots)
    starts = np.array(plan.starts)
    pilots.descramble(capture, starts)
    averages = pilots.average(capture, starts, np.array(plan.counts))
    return Reception(averages, silence.white_noise(), True, 0.0, plan.spans)


def receive_shared_cleaned(
    capture: Complexes, plan: FramePlan, layout: FrameLayout, pilots: Pilots, clip_level: float
) -> Reception:
    slots = measure_slots(
        capture, layout, pilots, np.array(plan.starts), np.array(plan.counts), 0.0, clip_level
    )
    return Reception(slots.averages, slots.noise_power, True, 0.0, plan.spans, slot_noise=slots.noise)


def receive_compiled(samples: Samples, plan: FramePlan, clip_level: float) -> Reception | None:
    """The same for pilots of one sample. None leaves it to numpy, as for any capture that may be damaged."""
    found = twin("receive", samples, plan.length, plan.starts, plan.counts, plan.airtime.silence, clip_level)
    return found and Reception(found[0], found[1], True, 0.0, plan.spans)
