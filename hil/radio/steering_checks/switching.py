"""Measures `steering.offset_s` and the array's settling time over the air.

The array is switched between a strong and a weak beam exactly as in a run. The strong beam ends when the
array begins to move, which gives the lag of the signal behind the pins. It returns when the array is steady
again, and the time between the two is the settling time. `hil.radio.steering.switch_timing` has the formulas.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from hil.config.waveform import LARGEST_OFFSET
from hil.errors import AttemptError
from hil.exact.arrays import Floats
from hil.phy.frame import Frame, Segment
from hil.phy.layout import FrameLayout
from hil.radio.findings import Finding
from hil.radio.steering.switch_timing import moving_edges_s, straddle
from hil.radio.steering.wired import WiredMethod
from hil.radio.steering_checks import edges
from hil.radio.steering_checks.edges import Edge
from hil.radio.steering_checks.line_faults import margins
from hil.radio.steering_checks.link import RawLink
from hil.radio.steering_checks.tone_power import TONE, Powers, tone

CHECK = "switching"

_REACH = 12288
"""Samples on either side of the commanded change in which the first search finds an edge."""
_LEAST_REACH = 256
_MOST_SWITCHED_SAMPLES = 1 << 15
"""In one frame, so that two sample clocks 20 ppm apart slip by under a sample."""
_MOST_SAMPLES = 1 << 24
"""Sent in all. That is 17 s at 1 MS/s."""
_FRAMES_A_ROUND, _MOST_SEARCH_ROUNDS = 4, 5
_WANTED_ERROR, _TOLERANCE = 1.0, 2.0
"""In samples: when measuring stops, and how far the profile may be off."""
_WEAK = 0.25
"""The most power that the weak beam may have, against the strong one's."""


class Switching(NamedTuple):
    lag_s: float
    settle_s: float
    error_s: float


class _Change(NamedTuple):
    before: int
    after: int


def check_timed(
    link: RawLink, method: WiredMethod, powers: Powers, queue_depth: int, *, in_use: bool
) -> Finding:
    """`method` changes beams within a frame. `in_use` says that the profile's own frames do so too."""

    def conclude(meter: _EdgeMeter) -> Finding | None:
        if not (changes := meter.changes_in_queue(queue_depth)):
            detail = f"the radio queues {queue_depth} pin changes, too few to time a change of beam"
            return Finding(CHECK, "skipped", detail)
        measured = meter.switching(changes)
        return measured and _advise(method, measured, in_use)

    return _check(link, method, powers, conclude)


def check_untimed(link: RawLink, method: WiredMethod, powers: Powers) -> Finding:
    """Without timed GPIO the host sets the pins before each burst, so only a late beam can be seen."""

    def conclude(meter: _EdgeMeter) -> Finding | None:
        if (edge := meter.burst_start()) is None:
            return None
        if edge.at <= _TOLERANCE + edge.error:
            detail = (
                "the beam is steady when a burst starts; with no timed GPIO, steering.offset_s is not used"
            )
            return Finding(CHECK, "ok", detail)
        # The time from the pins to the burst varies with the host, so the shortfall is doubled.
        settle_s = float(f"{method.settings.settle_s + 2 * edge.at / link.waveform.rate_hz:.2g}")
        detail = f"The array is still settling for the first {edge.at:.0f} samples of a burst."
        remedy = f"Set steering.settle_s to {settle_s:g}."
        return Finding(CHECK, "warning", detail, remedy, {"steering.settle_s": settle_s})

    return _check(link, method, powers, conclude)


def _check(
    link: RawLink, method: WiredMethod, powers: Powers, conclude: "Callable[[_EdgeMeter], Finding | None]"
) -> Finding:
    falling, rising = _choose_changes(method, powers)
    if falling is None or rising is None:
        remedy = "Point the antennas at each other, so that one beam stands out."
        return Finding(CHECK, "skipped", "no two beams differ enough in power to time a change", remedy)
    try:
        finding = conclude(_EdgeMeter(link, method, falling, rising, float(powers.snr.max())))
    except AttemptError as error:
        return Finding(CHECK, "skipped", f"no capture came through whole ({error.cause})", str(error))
    finally:
        link.transmitter.stop()
    reach_ms = 0.75e3 * _REACH / link.waveform.rate_hz
    remedy = "Raise the gains if the link is weak. An array that is this slow needs bursts and its settle_s."
    return finding or Finding(
        CHECK, "skipped", f"no change was seen within {reach_ms:.2g} ms of its command", remedy
    )


def _choose_changes(method: WiredMethod, powers: Powers) -> tuple[_Change | None, _Change | None]:
    """From the strongest beam and back to it, in the fewest pin states and then with the most contrast."""
    strong = int(powers.snr.argmax())
    weak = np.flatnonzero(powers.snr + margins(powers) < _WEAK * powers.snr[strong]).tolist()

    def cost(change: _Change) -> tuple[int, float]:
        return len(_states(method, change)), float(powers.snr[list(change)].sum())

    return (
        min((_Change(strong, beam) for beam in weak), key=cost, default=None),
        min((_Change(beam, strong) for beam in weak), key=cost, default=None),
    )


def _states(method: WiredMethod, change: _Change) -> list[int]:
    return method.levels(method.entries[change.before], method.entries[change.after])


class _EdgeMeter:
    def __init__(
        self, link: RawLink, method: WiredMethod, falling: _Change, rising: _Change, snr: float
    ) -> None:
        """`snr` is that of one sample on the strong beam."""
        self._link, self._method, self._changes = link, method, (falling, rising)
        self._block = int(np.clip(2 ** math.ceil(math.log2(16 / snr)), 256, 1024))
        """Samples that are added coherently."""
        self._reference = int(np.clip(100 / snr, 2048, 1 << 16))
        """Samples on the strong beam by which a frame is found."""
        self._frames = self._sent = 0

    def changes_in_queue(self, depth: int) -> int:
        """How many changes of beam one frame can hold."""
        fitting = depth // max(len(_states(self._method, change)) for change in self._changes)
        # To go back and forth in one frame, the way back must be the other change. Pulses only step up.
        return fitting if self._changes[0] == self._changes[1][::-1] else min(fitting, 1)

    def burst_start(self) -> Edge | None:
        """When the strong beam is steady, from the start of the burst for which it was selected."""
        offset, total, edge = self._carrier_offset(), np.zeros(2 * _REACH), None
        length, (weak, strong) = _REACH + self._reference, self._changes[1]
        for _ in range(_FRAMES_A_ROUND * _MOST_SEARCH_ROUNDS):
            self._method.select(weak)
            profile = self._gains([0, length], [strong], slice(_REACH, length), offset)
            total[_REACH:] += profile[:_REACH]
            if (edge := edges.steady_from(total)) and edge.error < _LEAST_REACH / 4:
                break
        return edge

    def switching(self, changes: int) -> Switching | None:
        """One change in each long frame finds the edges roughly. Up to `changes` in a row refine them."""
        found = self._average(_REACH, 1, _LEAST_REACH, _MOST_SEARCH_ROUNDS)
        if found is None:
            return None
        # The closer the edges are known, the more changes fit in a frame.
        for wanted in (_LEAST_REACH / 8, _WANTED_ERROR):
            if wanted == _WANTED_ERROR or max(edge.error for edge in found) > wanted:
                furthest = max(abs(edge.at) + edge.error for edge in found)
                reach = min(int(1.5 * furthest) + _LEAST_REACH, _REACH)
                found = self._average(reach, changes, wanted) or found
        fall, rise = found
        settings, rate_hz = self._method.settings, self._link.waveform.rate_hz
        first_s = moving_edges_s(settings, _states(self._method, self._changes[0]))[0]
        last_s = moving_edges_s(settings, _states(self._method, self._changes[1]))[1]
        return Switching(
            lag_s=settings.offset_s + first_s - fall.at / rate_hz,
            settle_s=max((rise.at - fall.at) / rate_hz - (last_s - first_s), 0.0),
            error_s=max(fall.error, rise.error, _WANTED_ERROR) / rate_hz,
        )

    def _average(
        self, reach: int, changes: int, wanted_error: float, most_rounds: float = math.inf
    ) -> tuple[Edge, Edge] | None:
        """The falling and the rising edge, from profiles of `reach` samples on either side of each change."""
        # An odd number, so that one end of each frame is on the strong beam.
        changes = max(min(changes, _MOST_SWITCHED_SAMPLES // (2 * reach)) - 1, 0) | 1
        sums, rounds, found = np.zeros((2, 2 * reach)), 0, None
        while rounds < most_rounds and self._sent < _MOST_SAMPLES:
            rounds += 1
            offset = self._carrier_offset()
            for frame in range(_FRAMES_A_ROUND * min(rounds, 4)):
                sums += self._profiles(reach, changes, frame % 2, offset)
            fall, rise = edges.steady_until(sums[0]), edges.steady_from(sums[1])
            found = (fall, rise) if fall and rise else None
            if found and max(edge.error for edge in found) <= wanted_error:
                break
        return found

    def _carrier_offset(self) -> float:
        """In cycles a sample. Free-running oscillators drift, so it is measured before every round."""
        burst, size = tone(4 * self._reference), 4 * self._block
        self._sent += len(burst.samples)
        capture, silence = (
            self._link.exchange(frame, [self._changes[0].before])
            for frame in (burst, Frame(0 * burst.samples, burst.segments))
        )
        length = min(len(capture), len(silence)) // size * size
        # Less the silence's spectrum, or a spur could pass for the tone.
        heard, spurs = (
            np.square(np.abs(fft.fft(each[-length:].reshape(-1, size), 4 * size))).sum(axis=0)
            for each in (capture, silence)
        )
        offsets = fft.fftfreq(4 * size) - TONE
        return float(
            offsets[np.where(np.abs(offsets) < 1.1 * LARGEST_OFFSET, heard - 2 * spurs, -np.inf).argmax()]
        )

    def _profiles(self, reach: int, changes: int, first: int, offset: float) -> Floats:
        """(2, 2 reach) sums around the falls and the rises of one frame. `first` is 1 for a rise first."""
        outer = reach + self._reference
        # The pins move again after the frame, which a long lag brings forward into its last samples.
        bounds = [0, *accumulate([outer, *[2 * reach] * (changes - 1), outer + reach])]
        strong_from = bounds[-2] + reach if first else 0
        strong = slice(strong_from, strong_from + self._reference)
        profile = self._gains(bounds, self._changes[first], strong, offset)
        sums = np.zeros((2, 2 * reach))
        for number, bound in enumerate(bounds[1:-1], first):
            sums[number % 2] += profile[bound - reach : bound + reach]
        return sums

    def _gains(self, bounds: list[int], beams: Sequence[int], strong: slice, offset: float) -> Floats:
        """At each sample of a frame whose segments take the beams by turns. Zeros if it is not found."""
        self._frames, self._sent = self._frames + 1, self._sent + bounds[-1]
        sent = edges.code(bounds[-1], self._frames)
        segments = tuple(Segment(*span, number % 2) for number, span in enumerate(pairwise(bounds)))
        capture = self._link.exchange(Frame(sent, segments), beams)
        capture = capture * np.exp(-2j * np.pi * offset * np.arange(len(capture))).astype(np.complex64)
        start = edges.find_frame(capture, sent, strong, self._block)
        if start is None:
            return np.zeros(len(sent))
        return edges.gain_profile(capture[start : start + len(sent)], sent, self._block)


def _advise(method: WiredMethod, measured: Switching, in_use: bool) -> Finding:
    settings, waveform = method.settings, method.task.waveform
    rounded = partial(_on_tenths, rate_hz=waveform.rate_hz)
    lag_s, settle_s, error_s = measured
    detail = (
        f"the signal lags the pins by {rounded(lag_s) * 1e6:zg} us "
        f"and the array settles in {rounded(settle_s) * 1e6:g} us, "
        f"to within {error_s * waveform.rate_hz:.0f} sample{'s' * (error_s * waveform.rate_hz >= 1.5)}"
    )
    tolerance_s = max(_TOLERANCE / waveform.rate_hz, error_s) * 1.001
    lag_off, too_slow = (
        abs(lag_s - settings.offset_s) > tolerance_s,
        settle_s > settings.settle_s + tolerance_s,
    )
    # Within the tolerance the profile's own values stand, so that following the advice comes to an end.
    # An offset of 0 would mean "not measured", so a measured one is never printed as that.
    lines: dict[str, Any] = {
        "steering.offset_s": (rounded(lag_s) or 1e-9) if lag_off else float(f"{settings.offset_s:.4g}"),
        "steering.settle_s": rounded(settle_s) if too_slow else settings.settle_s,
    }
    slowest_s = (len(method.levels(None, max(method.entries))) - 1) * settings.pulse_s + lines[
        "steering.settle_s"
    ]
    if in_use and too_slow and slowest_s * waveform.rate_hz > FrameLayout.of(waveform).guard:
        lines["waveform.guard_s"] = rounded(slowest_s + 2 * tolerance_s)
    if not too_slow and not (lag_off and in_use):
        if error_s * waveform.rate_hz > 2 * _TOLERANCE:
            remedy = "The link is too weak to do better. Bring the UE closer for this check: the times hold."
            return Finding(CHECK, "skipped", detail, remedy)
        return Finding(CHECK, "ok", detail, settings=lines)
    if in_use and (touched := straddle(method, lag_s, settle_s)):
        detail += f". As the profile stands, {touched}"
    changed = {"steering.offset_s": lag_off, "steering.settle_s": too_slow}
    steps = [f"{key} to {value:g}" for key, value in lines.items() if changed.get(key, True)]
    remedy = f"Set {', and '.join(steps)}."
    return Finding(CHECK, "warning", detail, remedy, lines)


def _on_tenths(seconds: float, rate_hz: float) -> float:
    """To a tenth of a sample."""
    return float(f"{round(seconds * rate_hz, 1) / rate_hz:.6g}")
