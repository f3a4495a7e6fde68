"""The columns that name a beam, and the beam numbers in them."""

import re
from dataclasses import dataclass

import numpy as np

from hil.datasets.columns import evidence
from hil.datasets.columns.fields import Fields, TextError
from hil.datasets.columns.vocabulary import ROLES, SITES, STRANGE, Meaning, meaning, measures_a_beam
from hil.datasets.contents import Request
from hil.errors import InputError, warn
from hil.exact.arrays import Floats
from hil.files.cells import is_missing

OUR_LABELS = ("beam", "beams")
_NO_BEAM = re.compile(r"no[ _-]?(beam|signal|link|path)|outage|blocked|unknown", re.IGNORECASE)


@dataclass(frozen=True)
class Labels:
    proposed: list[str]
    """Every name that may mean the best beam, the likeliest first."""
    refuted: dict[str, str]
    """Those whose values say otherwise, and why."""

    @property
    def names(self) -> list[str]:
        return [name for name in self.proposed if name not in self.refuted]


def names_a_beam(own: Meaning) -> bool:
    """Unlike `label`, `gt` or `tx_index`, which may be of anything, or `probed_beams`, which is a count."""
    words = own.words - {"beams", "sectors"} if own.rank >= STRANGE or own.words == {"sectors"} else own.words
    return own.rank < 0 or not (words.isdisjoint(ROLES["beam"].split()) or measures_a_beam(own))


def names_the_best(own: Meaning) -> bool:
    return own.role == "label" and names_a_beam(own)


def find_labels(fields: Fields) -> Labels:
    roles = fields.roles
    names = roles.having("label", "beam")
    names += [
        name
        for name in roles.having("label", "beam", numbered=True)
        if name not in names and _stands_alone(roles[name])
    ]
    names += [name for name in fields.single("sample", None) if _is_bare_index(roles[name])]

    def rank(name: str) -> tuple[bool, bool, bool, bool, float]:
        own = roles[name]
        bare, misfit = own.role != "label" and not names_a_beam(own), name not in fields.shapes
        return own.rank >= 0, misfit, bare, own.owner == "ue", own.rank + (own.role == "beam")

    names.sort(key=rank)
    reasons = {name: _refutation(fields, name) for name in names if name in fields.shapes}
    if all(reason for name, reason in reasons.items() if name not in OUR_LABELS):
        reasons |= dict.fromkeys(OUR_LABELS)  # a wrong value in our own format is refused, with its line
    return Labels(names, {name: reason for name, reason in reasons.items() if reason})


def choose_label(
    fields: Fields, labels: Labels, positions: Floats, request: Request, notes: list[str]
) -> tuple[str, Floats]:
    """The best beam of a file that has no other measurement. In doubt, it warns."""
    roles, names = fields.roles, labels.names
    if names[0] not in fields.shapes:
        raise fields.misfit(names[0], f"{fields.rows} beam numbers")
    read = {name: beam_numbers(fields, name) for name in names[:1]}
    read |= {
        name: numbers for name in names[1:] if (numbers := first_readable(fields, [name])[1]) is not None
    }
    if roles[names[0]].rank >= 0 and names[0] not in OUR_LABELS:
        # A setting of the radio, or a flag, gives way to a column that has the variety of beams.
        read = {name: numbers for name, numbers in read.items() if _has_variety(roles[name], numbers)} or read
    name, numbers = next(iter(read.items()))
    own, shown = roles[name], roles.listed([name])
    rivals = [
        other
        for other, values in read.items()
        if _has_variety(roles[other], values)
        and np.mean((values == numbers) | np.isnan(values + numbers)) < 0.99
        and not _outranks(own, roles[other])
        and not (name in OUR_LABELS and _is_bare_index(roles[other]))
        and (name, other) != ("best_beam", "beam")  # as `hil export` has them
    ]
    passed = labels.proposed[: labels.proposed.index(name)]
    for other in (each for each in passed if names_the_best(roles[each]) or each in OUR_LABELS):
        reason = labels.refuted.get(other, "never changes")
        warn(
            f"{fields.source}: {roles.listed([other])} {reason}, so the best beam is taken from {shown}. "
            f"Mend it, or if it holds something else, set {roles.setting('ignore', [other])}."
        )
    idle = len(numbers) >= evidence.ENOUGH_ROWS and own.rank >= 0 and not evidence.varies(numbers)
    if own.rank < 0 and evidence.is_swept(numbers, positions):
        warn(
            f"{fields.source}: {shown} is set as the best beam, but takes its values in turn, as the beam of "
            f"a sweep does. If each row is one beam of a sweep, set {roles.setting('beam', [name])} instead."
        )
    elif name not in OUR_LABELS and (idle or evidence.is_counter(numbers)):
        fault = "never changes" if idle else "seems to count the rows"
        warn(f"{fields.source}: {shown} is taken for the best beam, but it {fault}.")
    elif rivals and own.rank >= 0:
        warn(f"{fields.source}: {roles.doubt('best beam', 'label', [[each] for each in (name, *rivals)])}")
    elif own.rank >= 0 and (own.says("chosen") or not names_a_beam(own)):
        reason = "the beam in use need not be the best" if names_a_beam(own) else "its name does not say so"
        warn(
            f"{fields.source}: {shown} is taken for the best beam, which is a guess: {reason}. Only if it is "
            f"the best beam, confirm it with {roles.setting('label', [name])}."
        )
    elif others := [each for each in labels.proposed if each != name]:
        notes.append(f"The best beam is {shown}, and not {roles.listed(others)}.")
    size = meaning(roles.labels[name]).number
    if size and not request.array.sized and size / 2 < np.nanmax(numbers, initial=0) <= size != 64:
        warn(f"{fields.source}: if {shown} is for {size:g} beams, set array.elements={size:g}.")
    for other in (each for each in fields.single(None) if _gives_sizes(fields, each, numbers)):
        warn(
            f"{fields.source}: {roles.listed([other])} seems to give codebooks of several sizes, whose beams "
            f"in {shown} are read as those of one. Keep the rows of one size, and set array.elements to it."
        )
    return name, numbers


def _gives_sizes(fields: Fields, name: str, labels: Floats) -> bool:
    """Whether a column such as `codebook_size` or `num_beams` changes, and bounds each row's label."""
    own = fields.roles[name]
    counts = (own.says("count") or "size" in own.words) and own.words & {"codebook", "beams", "antennas"}
    sizes = first_readable(fields, [name])[1] if counts else None
    return sizes is not None and evidence.varies(sizes) and not (labels > sizes).any()


def _stands_alone(own: Meaning) -> bool:
    """Whether a member of a series may be a best beam: the first of a ranking, or that of one UE or site."""
    if own.counted in ("ue", "user", *SITES):
        return True
    return own.role == "label" and own.number == 1 and own.says("best")


def _is_bare_index(own: Meaning) -> bool:
    """Such as `TX Index` or `best_tx`, where the word for the beam is left out."""
    rest = own.words - {"tx", "rx"}
    return rest < own.words and bool(rest) and rest <= {"index", "idx", "best", "opt", "optimal"}


def _refutation(fields: Fields, name: str) -> str | None:
    own = fields.roles[name]
    if own.rank < 0:
        return None
    try:
        numbers = beam_numbers(fields, name)
    except InputError as error:
        return f"does not hold beam numbers ({str(error).removeprefix(f'{fields.source}, ').rstrip('.')})"
    if own.rank >= STRANGE and not names_a_beam(own) and len(np.unique(numbers[numbers >= 0])) < 4:
        return "names no beam, and has too few values to be taken for one"
    # On a turntable the best beam may indeed rise with every row.
    counts = not names_the_best(own) and evidence.is_counter(numbers)
    return evidence.not_beams(numbers) or ("counts the rows" if counts else None)


def _outranks(own: Meaning, other: Meaning) -> bool:
    """Whether the names alone say that two columns differ: the best beam, and the one in use or the UE's."""
    of_ue = other.owner == "ue" and (names_the_best(other) or own.is_plain)
    return names_the_best(own) and own.owner != "ue" and (other.says("chosen") or of_ue)


def _has_variety(own: Meaning, numbers: Floats) -> bool:
    return len(np.unique(numbers[numbers >= 0])) > (1 if names_a_beam(own) else 2)


def beam_numbers(fields: Fields, name: str) -> Floats:
    """(R,) from numbers, from names such as `beam_12`, or from rows with a single 1."""
    if fields.shapes[name]:
        marks = fields.stored(name).read().reshape(fields.rows, -1)
        if not np.isin(marks, (0, 1)).all() or (marks.sum(axis=1) > 1).any():
            raise fields.misfit(name, f"{fields.rows} beam numbers")
        return np.where(marks.any(axis=1), marks.argmax(axis=1), np.nan)
    try:
        return fields.numbers(name)
    except TextError:
        distinct, rows = fields.texts(name)
        absent = [is_missing(text) or bool(_NO_BEAM.fullmatch(text)) for text in distinct]
        matches = [re.fullmatch(r"([^\d.,-]*|\w+-)(\d+)\]?", text) for text in distinct]
        stems = {
            match[1].lower() if match else None for match, gap in zip(matches, absent, strict=True) if not gap
        }
        if len(stems) != 1 or None in stems:
            raise
        return np.array([float(match[2]) if match else np.nan for match in matches])[rows]


def first_readable(fields: Fields, labels: list[str]) -> tuple[str | None, Floats | None]:
    for name in (name for name in labels if name in fields.shapes):
        try:
            return name, beam_numbers(fields, name)
        except InputError:
            continue
    return None, None
