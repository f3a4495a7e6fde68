"""`sync: shared`: the capture is the frame, sample for sample. Only the simulator can supply that."""

import numpy as np

from hil.exact.arrays import Complexes, Ints
from hil.phy.frame import Reception, spans
from hil.phy.layout import FrameLayout
from hil.phy.pilots import Pilots
from hil.phy.silence import Silence


def receive_shared(capture: Complexes, counts: Ints, layout: FrameLayout, pilots: Pilots) -> Reception:
    silence = Silence(capture, layout.silence(len(counts)), pilots)
    starts = np.array(layout.edges(counts.tolist())[:-1]) + layout.lead
    averages = pilots.average(capture, starts, counts)
    return Reception(averages, silence.white_noise(), True, 0.0, spans(starts, counts * layout.symbol))
