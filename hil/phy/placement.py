"""From the preambles that were found to where each slot's pilots lie."""

from typing import NamedTuple

import numpy as np

from hil.errors import AttemptError
from hil.exact.arrays import Floats, Ints
from hil.phy.frame import Pauses
from hil.phy.layout import MARGIN, FrameLayout
from hil.phy.search import Found

_MAX_DRIFT = 150e-6
"""More than this between two sample clocks is taken for lost samples."""


class Placement(NamedTuple):
    slots: Ints
    """Those whose place is known."""
    starts: Ints
    """The sample from which to measure each."""
    lags: Floats
    """How much later than that its first pilot begins."""


def place_slots(
    found: list[Found], layout: FrameLayout, counts: Ints, captured: int, bursts: bool, pauses: Pauses = ()
) -> Placement:
    """One preamble places a whole continuous frame, but only its own burst. `found` is strongest first."""
    edges = np.array(layout.edges(counts.tolist()))
    if pauses:
        edges += np.cumsum([*pauses, 0])
    in_order = sorted(found)
    slots = np.array([each.slot for each in in_order])
    # Where each preamble says that the frame began, had there been no gaps.
    origins = np.array([each.start for each in in_order]) - layout.guard - edges[slots]
    _check_order(slots, origins, edges, layout, bursts)
    timing = origins
    if not bursts:
        # The nearest preamble follows the clocks' drift; one time for all keeps the slots' phases alike.
        seen, slots = edges[slots], np.arange(len(counts))
        origins = origins[((seen[1:] + seen[:-1]) / 2).searchsorted(edges[:-1])]
        timing = np.full(len(counts), found[0].start - layout.guard - edges[found[0].slot])
    whole = np.rint(origins).astype(np.int64)
    starts = whole + edges[slots] + layout.lead
    if starts[0] < 0:
        raise AttemptError("late-capture", f"The capture began {-starts[0]} samples after the first pilot.")
    missing = whole[-1] + edges[-1] - layout.tail + layout.silence(len(counts)) - captured
    if missing > 0:
        raise AttemptError(
            "short-capture",
            f"The capture ended {missing} samples before the frame did. The receiver must listen for longer "
            "after the transmission.",
        )
    return Placement(slots, starts, timing - whole)


def _check_order(slots: Ints, origins: Floats, edges: Ints, layout: FrameLayout, bursts: bool) -> None:
    if len(slots) == 1:
        return
    repeated = slots[1:][slots[1:] == slots[:-1]]
    if len(repeated):
        raise AttemptError(
            "stale-samples",
            f"Slot {repeated[0]} appears twice in one capture, so it holds samples of an earlier frame or of "
            "another transmitter.",
        )
    steps = np.diff(origins)
    echoes = layout.tail - MARGIN
    allowed = MARGIN / 2 + echoes + _MAX_DRIFT * np.diff(edges[slots])
    wrong = np.flatnonzero((steps < -allowed) if bursts else (np.abs(steps) > allowed))
    if len(wrong):
        at = wrong[0]
        raise AttemptError(
            "slipped-samples",
            f"Slot {slots[at + 1]} arrived {steps[at]:+.0f} samples from where slot {slots[at]} puts it, so "
            "samples were lost or the transmitter paused. Lower waveform.rate_hz if the host cannot keep up.",
        )
