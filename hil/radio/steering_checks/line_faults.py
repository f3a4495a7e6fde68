"""Tells from received powers which control line of an array is faulty.

A fault makes different commands reach the same entry of the array's table. A dead pin merges each entry with
the one that differs in that bit; a short merges three of the four values of two bits; a dead latch merges
all. Commands that reach one entry have one power, whatever the channel. So a fault is

- excluded, if two commands that it would merge differ in power;
- found, if all that it would merge agree, and some of those stand well above the noise where a sound array
  would have shown a clear difference, by the codebook and the best-fitting single path, and they agree too
  closely for chance;
- and otherwise left open: this channel or this codebook cannot tell.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, pairwise
from typing import Literal, NamedTuple

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.steering import Steering
from hil.exact.arrays import Bools, Floats, Ints
from hil.radio.steering_checks.single_path import fit_single_path
from hil.radio.steering_checks.tone_power import Powers

_SIGMAS = 4.0
_GAIN_DRIFT = 0.05
"""The share by which a power may be off with no noise, so that two within 0.4 dB count as equal."""
_CLEAR = 3.0
"""How many times the smallest visible difference a sound array must have shown, for a fault to be found."""
_CHANCE_EXPONENT = 2.5
"""Few beams agree by chance more easily, so B of them must agree to a chance of (B / 100)^this. Chosen on
random channels of up to four paths."""
_FAR_LESS_LIKELY = 1e-4
_TELLING_GROUPS = 2
_BEAMS_TO_REORDER = range(16, 1025)
_LEAST_UNEXPLAINED, _BETTER_FIT = 0.04, 40.0
"""On random channels of several paths, a wrong order of pins was seen to fit up to 16 times better."""


class LineFault(NamedTuple):
    kind: Literal["frozen", "stuck", "shorted"]
    """`frozen`: the array never moves. `stuck`: a line is dead or stuck, at either level."""
    pins: tuple[int, ...] = ()


class Candidate(NamedTuple):
    fault: LineFault
    entries: Ints
    """Where each probe would leave the array. Only which of them are equal matters."""
    likely: bool = True
    """Whether it must be excluded for the lines to pass. A short between distant pins need not."""

    @property
    def merges(self) -> bool:
        """If no two probes would reach one entry, no link is good enough to show this fault."""
        return len(np.unique(self.entries)) < len(self.entries)

    def explains(self, other: "Candidate") -> bool:
        """Whether it merges all probes that the other does."""
        return not (_Groups(other.entries).spread(self.entries.astype(np.float64), np.array(True)) > 0).any()


class Verdict(NamedTuple):
    found: list[LineFault]
    open: list[LineFault]
    """Neither excluded nor found. Beside any that were found, those that could be the true cause."""
    to_repeat: list[int]
    """The probes that would do most to decide the open ones. Empty if noise is not what keeps them open."""


def frozen(probes: int) -> Candidate:
    return Candidate(LineFault("frozen"), np.zeros(probes, np.int64))


def index_candidates(settings: Steering, states: Ints) -> Iterator[Candidate]:
    """Every single fault of `method: gpio`. `states` is (probes, steps): the levels that the radio drives."""
    yield frozen(len(states))
    reached = partial(_entries_reached, settings)
    for pin in settings.pins:
        yield Candidate(LineFault("stuck", (pin,)), reached(states & ~(1 << pin)))
    neighbours = set(pairwise(sorted(settings.used_pins)))
    for pins in combinations(sorted(settings.used_pins), 2):
        both = 1 << pins[0] | 1 << pins[1]
        driven = states & both
        # Of two outputs that fight, the low one usually wins, but that depends on their drivers.
        for high in (driven == both, driven != 0):
            yield Candidate(
                LineFault("shorted", pins), reached(states & ~both | both * high), pins in neighbours
            )


def _entries_reached(settings: Steering, states: Ints) -> Ints:
    """-1 where the latch never rises."""
    numbers = np.zeros_like(states)
    for bit, pin in enumerate(settings.pins):
        numbers |= (states >> pin & 1) << bit
    if settings.latch_pin is None:
        return numbers[:, -1]
    rising = np.diff(states >> settings.latch_pin & 1, prepend=0) > 0
    last = states.shape[1] - 1 - rising[:, ::-1].argmax(axis=1)
    return np.where(rising.any(axis=1), numbers[np.arange(len(states)), last], -1)


def margins(powers: Powers) -> Floats:
    """By how much each power may be off. Two differ if they lie further apart than their margins' sum."""
    return _SIGMAS * powers.error + (_GAIN_DRIFT + powers.fluctuation) * np.abs(powers.snr)


def heard(powers: Powers) -> Bools:
    return powers.snr - 2 * _SIGMAS * powers.error > powers.floor


def judge(candidates: Sequence[Candidate], powers: Powers, codebook: Codebook) -> Verdict:
    """Probe i is beam i of the codebook."""
    snr, margin = powers.snr, margins(powers)
    expected = fit_single_path(codebook, snr).powers
    found, undecided, to_repeat = [], [], {int(snr.argmax())}
    for candidate in candidates:
        merged = _Groups(candidate.entries)
        if not candidate.merges or (merged.highest(snr - margin) > merged.lowest(snr + margin)).any():
            continue
        if _is_shown(merged, powers, expected):
            found.append(candidate)
        else:
            undecided.append(candidate)
            if candidate.likely:
                to_repeat.update(_most_telling(candidate, snr, expected.mean(axis=0)))
    if found:
        named, rivals = _name(_simplest(found))
        rivals += [
            each
            for each in undecided
            if any(each.explains(other) or (each.likely and _share_a_pin(each, other)) for other in named)
        ]
        return Verdict(
            _faults(named), [fault for fault in _faults(rivals) if fault not in _faults(named)], []
        )
    noisy = _SIGMAS * powers.error > _GAIN_DRIFT / 2 * snr
    worthwhile = sorted(to_repeat) if noisy[list(to_repeat)].any() else []
    return Verdict([], _faults([each for each in undecided if each.likely]), worthwhile)


class _Groups:
    """Reduces values of the probes, along their last axis, to one for each entry that they reach."""

    def __init__(self, entries: Ints) -> None:
        self._order = entries.argsort(kind="stable")
        self._firsts = np.unique(entries[self._order], return_index=True)[1]
        self.highest, self.lowest, self.total = (
            partial(self._reduce, each) for each in (np.maximum, np.minimum, np.add)
        )

    def spread(self, values: Floats, among: Bools) -> Floats:
        """From the lowest to the highest of those `among`; minus infinity for a group with none."""
        return self.highest(np.where(among, values, -np.inf)) - self.lowest(np.where(among, values, np.inf))

    def _reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        reduced: Floats = operation.reduceat(values[..., self._order], self._firsts, axis=-1)
        return reduced


def _is_shown(merged: _Groups, powers: Powers, expected: Floats) -> bool:
    """Whether groups that agree do so because of the fault. `expected` is (directions, beams), if sound."""
    margin = margins(powers)
    strong = powers.snr > 2 * margin + powers.floor
    agreeing = merged.total(strong.astype(np.float64)) - 1
    used = agreeing > 0
    if not used.any():
        return False
    level, clear = merged.highest(powers.snr)[used], _CLEAR * 2 * merged.highest(margin * strong)[used]
    # Roughly the chance that unrelated powers lie as close: their relative spread, for each that agrees.
    spread = (merged.spread(powers.snr, strong) + 3 * merged.highest(powers.error * strong))[used]
    chance = float(np.prod((spread / level) ** agreeing[used]))
    allowed = min(len(powers.snr) / 100, 0.64) ** _CHANCE_EXPONENT
    contrast = merged.spread(expected, strong)[:, used]
    if (contrast > clear).any(axis=1).all():
        return chance <= allowed
    # A fault that hides the main lobe leaves sidelobes alone, to which no path fits. Then only the shape of
    # the expected powers counts, and groups must agree at different levels, which leakage cannot imitate.
    relative = (contrast / np.maximum(merged.highest(expected)[:, used], 1e-30)).mean(axis=0)
    telling = np.count_nonzero(relative > clear / level)
    return bool(telling > 1 and level.max() > 1.5 * level.min()) and chance <= allowed * _FAR_LESS_LIKELY


def _most_telling(candidate: Candidate, measured: Floats, expected: Floats) -> Iterator[int]:
    """The probes that a sound array would set furthest apart, of those that this fault would merge."""
    powers = np.maximum(measured, 0.0) + expected
    groups = np.unique(candidate.entries)
    for entry in groups[
        np.argsort(-_Groups(candidate.entries).spread(powers, np.array(True)))[:_TELLING_GROUPS]
    ]:
        members = np.flatnonzero(candidate.entries == entry)
        yield from members[[powers[members].argmax(), powers[members].argmin()]].tolist()


def _simplest(found: list[Candidate]) -> list[Candidate]:
    """Without those that follow from others: a frozen array has every fault, and two dead pins a short."""
    stuck = {each.fault.pins[0] for each in found if each.fault.kind == "stuck"}
    return [
        each
        for each in found
        if not any(other.explains(each) and not each.explains(other) for other in found)
        and not (each.fault.kind != "frozen" and any(other.fault.kind == "frozen" for other in found))
        and not (each.fault.kind == "shorted" and stuck.issuperset(each.fault.pins))
    ]


def _name(found: list[Candidate]) -> tuple[list[Candidate], list[Candidate]]:
    """Of faults that share a pin, the one that merges the most is named, and the rest are its rivals."""
    named: list[Candidate] = []
    rivals: list[Candidate] = []
    for each in sorted(found, key=lambda each: len(np.unique(each.entries))):
        shares = any(_share_a_pin(each, other) for other in named)
        (rivals if shares else named).append(each)
    return named, rivals


def _share_a_pin(one: Candidate, other: Candidate) -> bool:
    return not set(one.fault.pins).isdisjoint(other.fault.pins)


def _faults(candidates: Sequence[Candidate]) -> list[LineFault]:
    return list(dict.fromkeys(each.fault for each in candidates))


def likelier_pin_order(
    settings: Steering, entries: Sequence[int], powers: Powers, codebook: Codebook
) -> tuple[int, ...] | None:
    """`steering.pins` reversed or with two exchanged, if only that makes the powers those of one path.

    Crossed wires merge nothing, so they show only against the codebook, and only on a channel with one path.
    """
    snr = np.where(heard(powers), powers.snr, 0.0)
    as_stated = fit_single_path(codebook, snr).unexplained
    if as_stated < _LEAST_UNEXPLAINED or len(entries) not in _BEAMS_TO_REORDER:
        return None
    # A power that the noise hides could be anything up to its margin, and would flatter every order alike.
    hidden = float(margins(powers)[~heard(powers)].sum()) / max(float(snr.sum()), 1e-30)
    beam_at, fits = {entry: beam for beam, entry in enumerate(entries)}, {}
    for order in _orders(len(settings.pins)):
        commanded = [beam_at.get(sum((e >> bit & 1) << to for bit, to in enumerate(order))) for e in entries]
        if None not in commanded:
            fits[order] = fit_single_path(codebook, snr[np.array(commanded)]).unexplained
    best = min(fits, key=fits.__getitem__, default=None)
    if best is None or _BETTER_FIT * (fits[best] + hidden) > as_stated:
        return None
    return tuple(settings.pins[place] for place in best)


def _orders(count: int) -> Iterator[tuple[int, ...]]:
    yield tuple(reversed(range(count)))
    for first, second in combinations(range(count), 2):
        yield tuple({first: second, second: first}.get(place, place) for place in range(count))
