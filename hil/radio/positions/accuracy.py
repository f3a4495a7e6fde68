"""The accuracy that a table states for each of its positions, in metres."""

import re

import numpy as np

from hil.datasets.columns.fields import Fields, TextError
from hil.datasets.columns.position import METRES, converted
from hil.datasets.columns.vocabulary import meaning
from hil.errors import InputError, warn
from hil.exact.arrays import Floats
from hil.files.cells import Numbers
from hil.files.spelling import quote, tidy

_NAME = re.compile(r"(?:(?:horizontal|gps|gnss|position|pos|h)_?)?accuracy(?:_(?:in_)?(.+))?")
_CELL = re.compile(r"(?:±|\+/?-)?\s*(.*?\d)\s*([^\W\d]*)\.?")


def read_accuracy(fields: Fields) -> Floats:
    """NaN where none is stated. What cannot be read gets a warning, since many runs have no use for it."""
    try:
        return _metres(fields)
    except InputError as error:
        warn(f"{error} Until then, no waypoint states an accuracy.")
        return np.full(fields.rows, np.nan)


def _metres(fields: Fields) -> Floats:
    found = [match for name in fields.shapes if (match := _NAME.fullmatch(name))]
    if not found:
        return np.full(fields.rows, np.nan)
    plainest = min(found, key=lambda match: (not match[0].startswith("accuracy"), match[1] != "m"))
    name, unit = plainest.group(0, 1)
    unit = _unit(unit or "m", f"{fields.source}: {quote(fields.roles.spelt(name))}")
    try:
        return converted(fields.numbers(name), [unit], METRES)
    except TextError:
        return _from_text(fields, name, unit)


def _from_text(fields: Fields, name: str, unit: str) -> Floats:
    """For cells such as `1.5 m` and `± 30 cm`."""
    texts, reader = fields.texts(name), Numbers(comma_is_usual=False)
    first_rows = np.unique(texts.rows, return_index=True)[1].tolist()

    def where(index: int) -> str:
        return f"{fields.place(first_rows[index])}: {quote(fields.roles.spelt(name))}"

    cells = [
        parts.groups() if (parts := _CELL.fullmatch(tidy(cell))) else (cell, "") for cell in texts.distinct
    ]
    values = reader.read([number for number, _ in cells], where)
    reader.check()
    units = [_unit(own, where(index)) if own else unit for index, (_, own) in enumerate(cells)]
    return converted(values, units, METRES)[texts.rows]


def _unit(word: str, where: str) -> str:
    unit = "in" if word == "in" else meaning(word).unit
    if unit is None or unit not in METRES or not word.isalpha():
        raise InputError(f"{where} is in {quote(word)}, which is no unit of length. Give it in metres.")
    return unit
