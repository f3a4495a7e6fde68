"""`sync: timed`: both radios count one reference, and note their times at the same PPS edges.

No radio's time is ever set, so no edge can be missed while it is. The two times at an edge differ by a
constant, up to whole seconds, and a comparison across the network supplies those.
"""

from hil.errors import RunError
from hil.phy.sync.readings import SECOND_NS, ClockReading, Comparison

_READING_NS = 2_000_000
"""By how much the time that a driver reports may be out of date."""
_JITTER_NS = 500
"""Seven standard deviations of the difference between the pulses of two GPS-disciplined clocks."""
_CABLE = "Check that one PPS reaches both radios, and frontend.time_source and ue.time_source."


def time_base(comparison: Comparison) -> int:
    """The UE's time minus the front end's, in nanoseconds."""
    if comparison.error_ns > SECOND_NS // 4:
        raise RunError(
            f"Reading both radios' clocks takes {2 * comparison.error_ns / 1e9:.1f} s, so the ends could be "
            "a whole second apart unnoticed. Check the network to link.frontend and link.ue."
        )
    edges_ns = _between_edges(comparison.after, comparison.ue)
    apart_ns = _within_second(comparison.ahead_ns - edges_ns)
    if abs(apart_ns) > comparison.error_ns + _READING_NS:
        raise RunError(
            f"The two radios' PPS edges lie {abs(apart_ns) / 1e6:.0f} ms apart, so they are not the same "
            f"pulse. {_CABLE}"
        )
    return comparison.ahead_ns - apart_ns


def still_agree(base_ns: int, frontend: ClockReading, ue: ClockReading, rate_hz: float) -> bool:
    """A quick check, which a slow host can also fail. If it fails, `check_base` decides."""
    slip_ns = _within_second(_between_edges(frontend, ue) - base_ns)
    return abs(slip_ns) <= _allowed_ns(rate_hz) and abs(ue.now_ns - frontend.now_ns - base_ns) < SECOND_NS / 2


def check_base(base_ns: int, comparison: Comparison, rate_hz: float) -> None:
    moved_ns = time_base(comparison) - base_ns
    if abs(moved_ns) > SECOND_NS / 2:
        raise RunError(
            f"The two ends are now {abs(moved_ns) / 1e9:.0f} s apart, against the time base that they agreed "
            f"on: the time of one radio was set or has jumped. {_CABLE}"
        )
    if abs(moved_ns) > _allowed_ns(rate_hz):
        raise RunError(
            f"The two radios' times have moved {abs(moved_ns) / 1e3:.1f} us apart against the PPS, so they "
            "do not count the same reference. Check the 10 MHz cables, and frontend.clock_source and "
            "ue.clock_source; for radios with clocks of their own, set waveform.sync to beacon."
        )


def _between_edges(frontend: ClockReading, ue: ClockReading) -> int:
    if frontend.pps_ns is None or ue.pps_ns is None:
        side = "frontend" if frontend.pps_ns is None else "ue"
        raise RunError(
            f"The radio of `{side}` reports no PPS, which `waveform.sync: timed` needs. Set "
            f"{side}.time_source, or set waveform.sync to beacon."
        )
    return ue.pps_ns - frontend.pps_ns


def _within_second(time_ns: int) -> int:
    return (time_ns + SECOND_NS // 2) % SECOND_NS - SECOND_NS // 2


def _allowed_ns(rate_hz: float) -> float:
    return _JITTER_NS + 2 * SECOND_NS / rate_hz
