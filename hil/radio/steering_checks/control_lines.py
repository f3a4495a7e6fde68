"""Drives an array's control lines, listens, and says which of them change the beam as they should."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hil.arrays.codebook import Codebook
from hil.errors import AttemptError
from hil.radio.clock import to_ns
from hil.radio.findings import Finding
from hil.radio.steering.wired import WiredMethod
from hil.radio.steering_checks import line_faults
from hil.radio.steering_checks.line_faults import LineFault, Verdict, heard, margins
from hil.radio.steering_checks.link import RawLink
from hil.radio.steering_checks.single_path import fit_single_path
from hil.radio.steering_checks.tone_power import Powers, ToneMeter, averaged, refined

_SHORT_TONE, _MEDIUM_TONE, _LONG_TONE = 2048, 16384, 131072
"""In samples. While the verdict is open, all beams get medium tones, and then the telling ones long tones."""
_MOST_REPEATED_PROBES = 48
_FAINTEST_SIGMAS = 3.0
"""Long tones are spent only if some beam stands this far above the noise."""
_RESET_PROBES = 16
_SEVERAL_PATHS = 0.04
"""The share of the power that one path may leave unexplained."""
_EXTRA_SETTLE_S = 0.002
"""The profile's settling time has not been checked yet."""
_MOVE = (
    "Turn the array by a fraction of a beamwidth or move the UE, raise the gains if the link is weak, keep "
    "the room still, and run the doctor again."
)


class LineReport(NamedTuple):
    finding: Finding
    powers: Powers | None = None
    """Of each beam, if no line was found faulty and some beam was heard."""


def check_lines(link: RawLink, method: WiredMethod, codebook: Codebook, sending_beam: int = 0) -> LineReport:
    """`codebook` is this end's. If that is the UE, the base station stays on `sending_beam`."""
    checker = _PulseLines if method.settings.method == "pulses" else _IndexLines
    lines = checker(link, method, codebook, sending_beam)
    try:
        with method.held():
            return lines.check()
    except AttemptError as error:
        return LineReport(
            lines.finding("skipped", f"no capture came through whole ({error.cause})", str(error))
        )
    finally:
        link.transmitter.stop()


class _Lines:
    def __init__(self, link: RawLink, method: WiredMethod, codebook: Codebook, sending_beam: int) -> None:
        self._meter, self.method, self.codebook, self.sending_beam = (
            ToneMeter(link),
            method,
            codebook,
            sending_beam,
        )
        self.settings, self.entries = method.settings, method.entries[: codebook.beams]
        self.finding = partial(Finding, f"{method.task.side} lines")

    def measure(self, probes: Sequence[Sequence[int]], length: int) -> Powers:
        """Each probe is a list of pin states. The second sweep is shuffled, so that a drift shows as such."""
        order = np.random.default_rng(length).permutation(len(probes))
        first, second = self.sweep(probes, length), self.sweep([probes[each] for each in order], length)
        back = order.argsort()
        return averaged(first, second._replace(snr=second.snr[back], error=second.error[back]))

    def sweep(self, probes: Sequence[Sequence[int]], length: int) -> Powers:
        def drive(states: Sequence[int]) -> int:
            self.method.drive(states)
            self.method.clock.sleep_ns(to_ns(self.settings.settle_s + _EXTRA_SETTLE_S))
            return self.sending_beam

        return self._meter.sweep([partial(drive, states) for states in probes], length)

    def judge(
        self, probes: Sequence[Sequence[int]], candidates: Sequence[line_faults.Candidate]
    ) -> tuple[Verdict, Powers, int]:
        """The verdict, the powers behind it, and the length of the last tones."""
        for length in (_SHORT_TONE, _MEDIUM_TONE):
            powers = self.measure(probes, length)
            verdict = line_faults.judge(candidates, powers, self.codebook)
            # A line is accused only after a second, longer measurement.
            if not (verdict.found or verdict.open) or (verdict.found and length > _SHORT_TONE):
                return verdict, powers, length
        repeated = 0
        while verdict.open and verdict.to_repeat and repeated < _MOST_REPEATED_PROBES:
            if not (powers.snr > _FAINTEST_SIGMAS * powers.error).any():
                break
            again = self.measure([probes[each] for each in verdict.to_repeat], _LONG_TONE)
            powers, repeated = refined(powers, verdict.to_repeat, again), repeated + len(verdict.to_repeat)
            verdict = line_faults.judge(candidates, powers, self.codebook)
        return verdict, powers, _LONG_TONE

    def unheard(self, suspects: str) -> LineReport:
        remedy = (
            f"See `link`. If the link is sound, the array may be held on a beam that points away: {suspects}"
        )
        return LineReport(self.finding("skipped", "nothing was heard on any beam", remedy))

    def connector_advice(self) -> str:
        return (
            f"Check the cable, its ground and logic level, and that bank {self.settings.bank} reaches the "
            "connector (on an X4x0 its pins must first be routed with UHD). A receiver that hears the "
            "transmitter by another way than the array looks the same."
        )


class _IndexLines(_Lines):
    """`method: gpio`."""

    def check(self) -> LineReport:
        levels = partial(self.method.levels, None)
        # A latch that a short blocks keeps the entry before, so that must be the same for every probe.
        before = [0, *levels(min(self.entries)), *levels(max(self.entries))]
        probes = [before * (self.settings.latch_pin is not None) + levels(entry) for entry in self.entries]
        candidates = list(line_faults.index_candidates(self.settings, np.array(probes)))
        verdict, powers, length = self.judge(probes, candidates)
        if verdict.found:
            return LineReport(self._accuse(verdict))
        if not heard(powers).any():
            return self.unheard("check the latch, the highest pins and the bank.")
        unseen = [each.fault.pins[0] for each in candidates if each.fault.kind == "stuck" and not each.merges]
        note = f"; the codebook cannot test {_pins(unseen)}, since no two beams differ there alone" * bool(
            unseen
        )
        if verdict.open:
            detail = (
                f"no fault found, but this channel and codebook cannot tell whether {_doubts(verdict.open)}"
            )
            doubted = {fault.pins[0] for fault in verdict.open if fault.kind == "stuck"}
            if moving := [pin for pin in self.settings.pins if pin not in {*doubted, *unseen}]:
                detail += f"; {_changes(moving)}"
            return LineReport(self.finding("skipped", detail + note, _MOVE), powers)
        if order := line_faults.likelier_pin_order(self.settings, self.entries, powers, self.codebook):
            key = f"{self.method.task.key}.pins"
            detail = "Every pin changes the beam, but only another order of pins fits the codebook."
            remedy = f"Check for crossed wires, or set {key} to {list(order)}."
            return LineReport(self.finding("warning", detail, remedy, {key: list(order)}), powers)
        proved = [pin for pin in self.settings.pins if pin not in unseen]
        detail = f"received power shows that {_changes(proved)}"
        if (latch := self.settings.latch_pin) is not None:
            strong, weak = probes[powers.snr.argmax()], probes[powers.snr.argmin()]
            # The other beam's number goes out, but not its rising edge.
            held = self.measure([strong, weak, strong + weak[-2:-1], weak + strong[-2:-1]], length)
            if _differ(held, 0, 2) or _differ(held, 1, 3):
                detail = f"The array follows its pins without waiting for the latch, pin {latch}."
                remedy = (
                    "That line may be stuck high or inverted. If the array has no latch, remove "
                    f"{self.method.task.key}.latch_pin."
                )
                return LineReport(self.finding("warning", detail, remedy), powers)
            detail += f", that the latch on pin {latch} takes and holds it"
        if fit_single_path(self.codebook, powers.snr).unexplained > _SEVERAL_PATHS:
            note += (
                "; the order of the pins is not proved, since the beams' powers do not fit a single path, "
                "as with reflections or crossed wires"
            )
        detail += ", and that no neighbouring pins are shorted"
        return LineReport(self.finding("ok", detail + note), powers)

    def _accuse(self, verdict: Verdict) -> Finding:
        found = verdict.found
        if found[0].kind == "frozen":
            latch = self.settings.latch_pin
            cause = (
                "no pin reaches it"
                if latch is None
                else f"its latch, pin {latch}, is dead or stuck, or no pin reaches it"
            )
            detail = f"Every beam has the same power, so the array does not move: {cause}."
            return self.finding("failed", detail, self.connector_advice())
        sentences = [
            f"Pin {fault.pins[0]} is most likely dead or stuck: it never changes the received power."
            if fault.kind == "stuck"
            else f"{_pins(fault.pins).capitalize()} are most likely shorted: they act as one line."
            for fault in found
        ]
        if verdict.open:
            sentences.append(f"This channel cannot tell whether instead {_doubts(verdict.open)}.")
        remedy = (
            f"Follow the wire from bank {self.settings.bank} to the array. A pin that is not routed to the "
            "connector, or that a short to another line overpowers, also looks dead. If that wire is "
            "sound, check the others: now and then another fault gives the same powers, more often with few "
            "beams. Then run the doctor again, since one fault can hide another."
        )
        return self.finding("failed", " ".join(sentences), remedy)


class _PulseLines(_Lines):
    """`method: pulses`."""

    def check(self) -> LineReport:
        reset, step = self.settings.reset_pin, self.settings.step_pin
        probes = [self.method.levels(None, entry) for entry in self.entries]
        # First, since an array that is never reset soon steps off the end of its table.
        if self._ignores_reset(_MEDIUM_TONE):
            detail = f"The reset line, pin {reset}, is dead or stuck: steps change the beam, and it does not."
            return LineReport(
                self.finding("failed", detail, f"Follow the wire from bank {self.settings.bank}.")
            )
        verdict, powers, length = self.judge(probes, [line_faults.frozen(len(probes))])
        if verdict.found:
            detail = (
                f"Every beam has the same power, so the array does not move: the step line, pin {step}, is "
                f"dead, stuck or shorted to the reset line, pin {reset}, or no pin reaches it."
            )
            return LineReport(self.finding("failed", detail, self.connector_advice()))
        if not heard(powers).any():
            return self.unheard(
                f"check the reset line (pin {reset}), the step line (pin {step}) and the bank."
            )
        if not verdict.open:
            # After a reset the power must not depend on the beam before.
            home = self.method.levels(None, self.settings.reset_entry)
            strong, weak = probes[powers.snr.argmax()], probes[powers.snr.argmin()]
            again = self.measure([strong, weak, strong + home, weak + home], length)
            if _differ(again, 0, 1) and not _differ(again, 2, 3):
                detail = f"received power shows that pin {step} steps the beam and pin {reset} resets it"
                return LineReport(self.finding("ok", detail), powers)
        doubt = f"pin {step} steps the beam and pin {reset} resets it"
        return LineReport(self.finding("skipped", f"this channel cannot tell whether {doubt}", _MOVE), powers)

    def _ignores_reset(self, length: int) -> bool:
        """Steps and resets by turns. A sound array returns after each, and one with no reset moves on."""
        home = self.settings.reset_entry
        stride = max(len(self.entries) // _RESET_PROBES, 1)
        steps, reset = self.method.levels(home, home + stride), self.method.levels(None, home)
        powers = self.sweep([reset, *[steps, reset] * _RESET_PROBES], length)
        stepped = range(1, 2 * _RESET_PROBES, 2)
        moves = sum(_differ(powers, at - 1, at) for at in stepped)
        return moves >= 2 and not any(_differ(powers, at, at + 1) for at in stepped) and _spread(powers) > 3


def _doubts(faults: list[LineFault]) -> str:
    if faults[0].kind == "frozen":
        return "the array moves at all"
    stuck = [fault.pins[0] for fault in faults if fault.kind == "stuck"]
    shorts = [" to ".join(map(str, fault.pins)) for fault in faults if fault.kind == "shorted"]
    doubts = [f"{_pins(stuck)} {'is' if len(stuck) == 1 else 'are'} dead or stuck"] * bool(stuck)
    return ", or whether ".join(doubts + [f"a short joins pin {', or '.join(shorts)}"] * bool(shorts))


def _differ(powers: Powers, first: int, second: int) -> bool:
    return bool(abs(powers.snr[first] - powers.snr[second]) > margins(powers)[[first, second]].sum())


def _spread(powers: Powers) -> float:
    """From the weakest probe to the strongest, in units of the smallest visible difference."""
    ends = [powers.snr.argmin(), powers.snr.argmax()]
    return float(np.ptp(powers.snr) / margins(powers)[ends].sum())


def _changes(pins: Sequence[int]) -> str:
    return f"{_pins(pins)} change{'s' * (len(pins) == 1)} the beam"


def _pins(pins: Iterable[int]) -> str:
    *others, last = [str(pin) for pin in pins] or ["none"]
    return f"pins {', '.join(others)} and {last}" if others else f"pin {last}"
