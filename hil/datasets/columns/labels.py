"""The columns that name a beam, and the beam numbers in them."""

import re

import numpy as np

from hil.datasets.columns.fields import Fields, TextError
from hil.exact.arrays import Floats
from hil.files.cells import is_missing

_NO_BEAM = re.compile(r"no[ _-]?(beam|signal|link|path)|outage|blocked|unknown", re.IGNORECASE)


def label_names(fields: Fields) -> list[str]:
    """Names that may hold the best beam, the likeliest first."""
    roles = fields.roles
    ranked = roles.having("label", numbered=True)
    names = roles.having("label", "beam") + [
        name for name in ranked if roles[name].number == 1 and roles[name].says("best")
    ]

    def rank(name: str) -> tuple[bool, bool, bool, float]:
        own = roles[name]
        return own.rank >= 0, name not in fields.shapes, own.owner == "ue", own.rank + (own.role == "beam")

    return sorted(names, key=rank)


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
    for name in (name for name in labels if fields.shapes.get(name) == ()):
        try:
            return name, beam_numbers(fields, name)
        except TextError:
            continue
    return None, None
