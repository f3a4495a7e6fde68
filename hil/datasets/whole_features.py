"""Features of several numbers: numbered columns that go by one name, and their place in a row of features."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from hil.files.spelling import fold

POSITION = "position"
_NUMBERED = re.compile(r"(.+)_([0-9]+)|(.*[^0-9_])([0-9]+)")


def stem_and_number(name: str) -> tuple[str, int] | None:
    """`sub6_3` is number 3 of `sub6`, and `emb12` number 12 of `emb`."""
    match = _NUMBERED.fullmatch(fold(name))
    return (match[1] or match[3], int(match[2] or match[4])) if match else None


def numbered_series(names: Iterable[str]) -> dict[str, list[str]]:
    """The names that share each stem, in the rising order of their numbers. A stem that is itself among the
    names means that one column, and has no series."""
    taken, series = {POSITION}, defaultdict(list)
    for name in names:
        taken.add(fold(name))
        if found := stem_and_number(name):
            series[found[0]].append((found[1], name))
    return {
        stem: [name for _, name in sorted(members)]
        for stem, members in series.items()
        if stem not in taken and len(members) > 1
    }


def plain_widths(features: Sequence[str]) -> tuple[int, ...]:
    """The columns of each feature if none is an array: two for the position, and one for any other."""
    return tuple(2 if name == POSITION else 1 for name in features)


def feature_columns(features: Sequence[str], widths: Sequence[int] = ()) -> dict[str, slice]:
    """Where each feature lies in a row of features. With no `widths`, none is an array."""
    edges = itertools.pairwise(itertools.accumulate(widths or plain_widths(features), initial=0))
    return {name: slice(*edge) for name, edge in zip(features, edges, strict=True)}
