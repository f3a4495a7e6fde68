"""Tables that mix base stations, as a drive test over several cells does. Each numbers its own beams."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hil.datasets.columns import evidence
from hil.datasets.columns.fields import Fields, group_numbers
from hil.datasets.columns.vocabulary import SITES, identifies
from hil.errors import InputError, warn
from hil.exact.arrays import Floats
from hil.files.cells import is_missing
from hil.files.spelling import quote

_MOST_LISTED = 6


class Site(NamedTuple):
    of_row: Floats
    """(R,) a number for each row's site, NaN where missing."""
    chosen: float


def choose_site(fields: Fields, wanted: str | None) -> Site | None:
    """The site that `dataset.site` names. None if there is only one, or, with a warning, if none is named."""
    roles = fields.roles
    columns = {
        name: fields.groups(name) for name in fields.single(None, "sample") if identifies(roles[name], SITES)
    }
    # In a file of arrays, the setting may have chosen a group instead.
    must_match = wanted is not None and fields.noun == "column"
    several = [
        name for name, each in columns.items() if _are_ids(each) and (must_match or evidence.varies(each))
    ]
    # A base station may have several cells, so the finest division comes first.
    several.sort(key=lambda name: -len(np.unique(columns[name])))
    for name in several if wanted is not None else ():
        # Numbered together with the cells, 101 is also 101.0, and a name is the same in any letter case.
        *numbers, chosen = group_numbers([*fields.texts(name).distinct, str(wanted)])
        if chosen in numbers:
            return Site(columns[name], group_numbers(fields.texts(name).distinct)[numbers.index(chosen)])
    if not several:
        return None
    name = several[0]
    distinct, rows = fields.texts(name)
    counts = Counter(
        {text: n for text, n in zip(distinct, np.bincount(rows), strict=True) if not is_missing(text)}
    )
    offered = ", ".join(f"{quote(text)} ({n:,} rows)" for text, n in counts.most_common(_MOST_LISTED))
    offered += " ..." * (len(counts) > _MOST_LISTED)
    if must_match:
        raise InputError(f"dataset.site is {quote(str(wanted))}, but {fields.source} has {offered}.")
    warn(
        f"{fields.source}: {roles.listed([name])} names several cells or base stations: {offered}. Their "
        f"beams are read as those of one array, though each numbers its own. Keep one, as with "
        f"dataset.site={counts.most_common(1)[0][0]}. Only if all rows are of one array, set "
        f"{roles.setting('ignore', [name])}."
    )
    return None


def _are_ids(values: Floats) -> bool:
    """A log may give the cell only in the rows where it was reported."""
    return not evidence.not_groups(values[np.isfinite(values)])
