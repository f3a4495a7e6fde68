"""`sync: preamble` and `bursts`: each slot opens with a loud preamble, for which the UE searches.

In one continuous frame any preamble places every slot. In bursts each places its own.
"""

import numpy as np

from hil.config.waveform import Waveform
from hil.errors import AttemptError
from hil.exact import maths
from hil.exact.arrays import Complexes, Ints
from hil.phy.frame import Pauses, Reception, spans
from hil.phy.layout import FrameLayout
from hil.phy.offset import OffsetEstimate, offset_from_preambles, refine_offset
from hil.phy.pilots import Pilots
from hil.phy.placement import place_slots
from hil.phy.search import find_preambles
from hil.phy.silence import Silence
from hil.phy.sync.blame import or_motion

_SIGNIFICANT = 6  # standard deviations


def receive_searching(
    capture: Complexes, counts: Ints, pauses: Pauses, waveform: Waveform, layout: FrameLayout, pilots: Pilots
) -> Reception:
    silence = Silence(capture, layout.silence(len(counts)), pilots)
    lengths, starts = np.zeros_like(counts), np.zeros_like(counts)
    false_lock, found = waveform.false_lock_probability, []
    if waveform.sync != "bursts":  # a whole frame has no preamble in the silence, which is much of a capture
        found = find_preambles(
            capture[: -layout.silence(len(counts))], layout, counts, false_lock, pilots.key
        )
    found = found or find_preambles(capture, layout, counts, false_lock, pilots.key)
    if not found:
        return Reception(*silence.listen(counts, 0.0), False, 0.0, spans(starts, lengths))

    place = place_slots(found, layout, counts, len(capture), waveform.sync == "bursts", pauses)
    placed = counts[place.slots]
    estimate = offset_from_preambles(capture, found, layout.chirp, pilots.key)
    pilots.descramble(capture, place.starts, place.slots)
    # A slot whose burst is not found keeps this average of the silence: a guess at its position could
    # pick up another slot's signal.
    averages, noise_power = silence.listen(counts, estimate.cycles)
    offset = 0.0
    refuse_offset(estimate, waveform)
    if waveform.corrects_offset:
        offset = refine_offset(estimate, capture, pilots, place.starts, placed, noise_power)
    averages[place.slots] = maths.multiply(
        pilots.average(capture, place.starts, placed, offset),
        maths.phasor(place.lags[:, None] * pilots.frequencies),
    )
    starts[place.slots], lengths[place.slots] = place.starts, placed * layout.symbol
    return Reception(averages, noise_power, True, offset * waveform.rate_hz, spans(starts, lengths))


def refuse_offset(estimate: OffsetEstimate, waveform: Waveform) -> None:
    """Ends that are said to share a reference have no offset but the Doppler shift."""
    if waveform.max_offset_ppm:
        return
    offset_hz = estimate.cycles * waveform.rate_hz
    if abs(estimate.cycles) > _SIGNIFICANT * estimate.deviation + waveform.max_doppler_hz / waveform.rate_hz:
        raise AttemptError(
            "carrier-offset",
            f"The carrier is {offset_hz:.0f} Hz off, but waveform.max_offset_ppm is 0. Check the shared "
            f"reference, or raise that setting.{or_motion(offset_hz, waveform)}",
        )
