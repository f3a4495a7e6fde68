"""`sync: beacon`: each radio counts a clock of its own, so only the signal can tell how they differ.

A comparison across the network bounds the search for it.
"""

from hil.errors import RunError
from hil.phy.sync.readings import Comparison
from hil.phy.sync.sounding import LONGEST_REACH

CHECK_EVERY = 40
"""Alignments between two beacons, unless the drift asks for one sooner."""
_LEAST_SKEW_PPM = 5.0


def expected_skew(max_offset_ppm: float) -> float:
    """Standard deviation of the difference between two sample clocks' rates, before it has been measured."""
    return max(max_offset_ppm, _LEAST_SKEW_PPM) / 1e6


def search_reach_s(comparison: Comparison, max_delay_s: float, rate_hz: float) -> float:
    """How far from where the comparison puts it a frame may arrive."""
    reach_s = (comparison.doubt_ns + comparison.after.stale_ns + comparison.ue.stale_ns) / 1e9 + max_delay_s
    if reach_s * rate_hz > LONGEST_REACH:
        raise RunError(
            f"Reading both radios' clocks takes {2 * comparison.doubt_ns / 1e6:.0f} ms, which leaves more "
            f"than {LONGEST_REACH} samples to search for the beacon. Check the network to link.frontend and "
            "link.ue, or lower waveform.rate_hz."
        )
    return reach_s
