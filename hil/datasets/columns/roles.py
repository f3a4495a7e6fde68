"""The meaning of each name in one file: from the vocabulary, or from `dataset.columns`."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hil.config.dataset import ColumnNames
from hil.datasets.columns.vocabulary import POWER_ROLES, Meaning, meaning
from hil.errors import InputError
from hil.files.spelling import nearest, quote
from hil.files.table_reader import column_name

_MOST_LISTED = 12


class Roles:
    """`labels` maps each name to its spelling in the file, where a newline ends the groups that it is in."""

    def __init__(self, labels: Mapping[str, str], named: ColumnNames) -> None:
        self.labels, self.absent = labels, {}
        self.meanings = {name: meaning(label) for name, label in labels.items()}
        # R puts an X before a name that is a number.
        from_r = [name for name in labels if re.fullmatch(r"x\d+", name)]
        if len(from_r) > 3 and not any(re.fullmatch(r"y\d+", name) for name in labels):
            self.meanings |= {name: meaning(name[1:]) for name in from_r}
        for role, patterns in named.model_dump(exclude_defaults=True).items():
            names = self._matching([patterns] if isinstance(patterns, str) else patterns)
            if not names and role != "ignore":
                self.absent[role] = patterns if isinstance(patterns, str) else ",".join(patterns)
            numbers = {self.meanings[name].number for name in names}
            for place, name in enumerate(names):
                own = self.meanings[name]
                if role == "ignore":
                    self.meanings[name] = Meaning("ignore", stem=(name,))
                    continue
                # A list is taken in the order given, and a pattern in the order of its numbers.
                listed = len(patterns) > 1 or None in numbers or len(numbers) < len(names)
                number = None if len(names) == 1 else float(place) if listed else own.number
                self.meanings[name] = replace(
                    own,
                    role=own.role if role == "power" and own.role in POWER_ROLES else role,
                    rank=-1,
                    number=number,
                    ue_number=None,
                    counted=None,
                    stem=(),
                    owner=None,
                )
        # With no series to belong to, the number in `beam_64` or `time1` is only part of a name.
        in_series = {name for names in self.series() for name in names}
        for name, own in self.meanings.items():
            if (
                own.role in ("beam", "label", "scene", "time")
                and name not in in_series
                and not own.words & {"top"}
            ):
                self.meanings[name] = replace(own, number=None)

    def __getitem__(self, name: str) -> Meaning:
        return self.meanings[name]

    def check(self, source: str) -> None:
        """Refuse a name in `dataset.columns` that the file does not have."""
        for role, pattern in self.absent.items():
            near = nearest(pattern, self.labels)
            advice = f"Did you mean `{near}`?" if near else f"It has {self.listed(list(self.labels))}."
            raise InputError(
                f"dataset.columns.{role} is {quote(pattern)}, which {source} does not have. {advice}"
            )

    def having(self, *roles: str | None, numbered: bool = False) -> list[str]:
        """The likeliest first. Members of a series come only if `numbered`."""
        names = [
            name
            for name, own in self.meanings.items()
            if own.role in roles and (numbered or own.number is None)
        ]
        return sorted(names, key=lambda name: self.meanings[name].rank)

    def series(self) -> list[list[str]]:
        """Names that differ only in a number, each series in rising order."""
        found = defaultdict(list)
        for name, own in self.meanings.items():
            if own.number is not None:
                found[own.rank < 0 and own.role, own.stem].append(name)
        return [
            sorted(names, key=lambda name: (self[name].ue_number or 0, self[name].number))
            for names in found.values()
            if len(names) > 1
        ]

    def spelt(self, name: str) -> str:
        return self.labels[name].replace("\n", "/").strip()

    def listed(self, names: Sequence[str]) -> str:
        """For a message, with a series as its two ends."""
        wanted, inner, texts = set(names), set(), {}
        for series in self.series():
            if len(series) > 3 and wanted.issuperset(series):
                texts[series[0]] = f"{quote(self.spelt(series[0]))} to {quote(self.spelt(series[-1]))}"
                inner.update(series[1:])
        shown = [texts.get(name) or quote(self.spelt(name)) for name in names if name not in inner]
        more = f" and {len(shown) - _MOST_LISTED} more" * (len(shown) > _MOST_LISTED)
        return ", ".join(shown[:_MOST_LISTED]) + more or "nothing"

    def setting(self, role: str, names: Sequence[str]) -> str:
        """The setting that gives these names a role, for a message. A series is given as a pattern."""
        pattern = re.sub(r"(minus)?\d+(?=\D*$)", "*", names[0])
        values = [pattern] if len(names) > 2 and set(self._matching([pattern])) == set(names) else names
        earlier = self.having("ignore") if role == "ignore" else []
        return f"dataset.columns.{role}={','.join([*earlier, *values])}"

    def doubt(self, what: str, role: str, readings: Sequence[Sequence[str]]) -> str:
        """For a warning: the first of these readings is taken, though the others fit as well."""
        settings = " or ".join(self.setting(role, names) for names in readings[:4])
        others = self.listed([name for names in readings[1:] for name in names])
        return f"The {what} is {self.listed(readings[0])}, and not {others}. Settle it with {settings}."

    def _matching(self, patterns: Sequence[str]) -> list[str]:
        found: list[str] = []
        for pattern in map(column_name, patterns):
            whole = fnmatch.filter(self.labels, pattern)
            found += whole or [name for name in self.labels if name.endswith(f"/{pattern}")]
        return list(dict.fromkeys(found))


def header_score(names: Sequence[str], named: ColumnNames) -> int:
    """How much a line of a table looks like the header of samples. 0 if it is not a line of names at all."""
    cells = [name for name in names if name]
    worded = [name for name in cells if name[0].isalpha() and not re.match(r"minus\d|(nan?|inf)$", name)]
    if len(cells) > 3 and cells in ([str(first + at) for at in range(len(cells))] for first in (0, 1)):
        return 1  # as pandas heads a bare matrix
    if not worded or (
        len(cells) < 2 and meaning(cells[0]).role not in ("beam", "label", "position", "power")
    ):
        return 0
    roles = Roles({name: name for name in cells}, named)
    found = {
        own.role for own in roles.meanings.values() if own.owner != "station" or own.role in ("beam", "label")
    }
    located = {"x", "y"} <= found or {"lat", "lon"} <= found
    in_one = "position" in found and len(worded) == len(cells)
    series = any(roles[each[0]].role in (*POWER_ROLES, "beam") or len(each) > 3 for each in roles.series())
    measured = (series and len(worded) == len(cells)) or bool(found & {"beam", "label", *POWER_ROLES})
    if not located and len(worded) < len(cells) and not (series and found & {"scene", "position", "time"}):
        return 0  # such as a row of data, or `beams,64` above the table
    signs = (not roles.absent, located or in_one, series or measured, series or len(found - {None}) > 1)
    return 1 + sum(weight for weight, sign in zip((8, 4, 2, 1), signs, strict=True) if sign)
