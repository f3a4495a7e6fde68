"""Latitudes and longitudes that are not signed decimals: with N, S, E or W, or in minutes and seconds."""

import re

import numpy as np

from hil.datasets.columns import evidence
from hil.datasets.columns.fields import Fields, TextError
from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.files.cells import is_missing
from hil.files.spelling import quote, tidy

_SIGNS = {"n": 1, "north": 1, "s": -1, "south": -1}, {"e": 1, "east": 1, "w": -1, "west": -1}
_ANGLE = re.compile(
    r"([nsew])?\s*(-)?(\d+(?:\.\d+)?)\s*[°º:d]?"
    r"(?:\s*(?<![\d.])(\d+(?:\.\d+)?)\s*['\u2019\u2032:]?(?:\s*(?<![\d.])(\d+(?:\.\d+)?)\s*(?:\"|\u201d|''|\u2032\u2032)?)?)?"
    r"\s*([nsew])?"
)


def read_coordinate(fields: Fields, name: str) -> Floats:
    """Latitudes and longitudes may also be written as `105.1 W`, or in degrees, minutes and seconds."""
    try:
        return fields.numbers(name)
    except TextError:
        if (role := fields.roles[name].role) not in ("lat", "lon"):
            raise
    texts, signs, degrees = fields.texts(name), _SIGNS[role == "lon"], []
    for text in texts.distinct:
        match = _ANGLE.fullmatch(
            re.sub(r"(?<=\d),(?=\d)", ".", tidy(text.replace("º", "°"))).lower().lstrip("+")
        )
        if is_missing(text):
            degrees.append(np.nan)
            continue
        before, minus, whole, minutes, seconds, after = match.groups() if match else (None,) * 6
        letter, parts = before or after, [float(part or 0) for part in (minutes, seconds)]
        if not whole or (letter and (minus or letter not in signs)) or max(parts) >= 60:
            raise InputError(
                f"{fields.place(texts.first_row(text))}: {quote(name)} is {quote(text)}, which is not a "
                "number. Write decimal degrees, leave the cell empty, or remove the row."
            )
        degrees.append(
            (-1 if minus else signs.get(letter or "", 1)) * (float(whole) + parts[0] / 60 + parts[1] / 3600)
        )
    return np.array(degrees)[texts.rows]


def apply_hemispheres(fields: Fields, pair: list[str], degrees: Floats) -> list[str]:
    """S and W, in a column of their own or in the header, make a coordinate negative.

    Changes (R, 2) `degrees` in place, and returns the columns that were used.
    """
    roles, names, order = fields.roles, list(pair), list(fields.shapes)
    for axis, (name, signs) in enumerate(zip(pair, _SIGNS, strict=True)):
        values = degrees[:, axis]
        if roles[name].words & {word for word, sign in signs.items() if sign < 0} and not (values < 0).any():
            values *= -1
        beside = order[order.index(name) + 1 :][:1]
        beside = [
            each for each in beside if not roles[each].words & {"heading", "course", "direction", "bearing"}
        ]
        for other in (*fields.single("hemisphere"), *beside):
            if fields.shapes[other] != () or not _is_text(fields, other):
                continue
            texts = fields.texts(other)
            letters = [tidy(text).lower() for text in texts.distinct]
            # One column may serve both, as NW.
            letters = [
                each[axis] if re.fullmatch("[ns][ew]", each) and roles[other].role == "hemisphere" else each
                for each in letters
            ]
            if not set(letters) & set(signs):
                continue
            if odd := [
                text
                for text, letter in zip(texts.distinct, letters, strict=True)
                if letter not in signs and not is_missing(letter)
            ]:
                if roles[other].role != "hemisphere":
                    continue
                raise InputError(
                    f"{fields.place(texts.first_row(odd[0]))}: {quote(other)} is {quote(odd[0])}. Write "
                    f"{' or '.join(each.upper() for each in signs if len(each) == 1)}."
                )
            sign = np.array([signs.get(letter, np.nan) for letter in letters])[texts.rows]
            # Nothing that moves changes sides far from the line between them: these are headings.
            if (
                roles[other].role != "hemisphere"
                and evidence.varies(sign)
                and not (abs(values) % 179 < 1).any()
            ):
                continue
            if (clash := (values < 0) & (sign > 0)).any():
                raise InputError(
                    f"{fields.place(int(clash.argmax()))}: {quote(name)} is negative, but {quote(other)} "
                    "says that it is north or east. Correct one of them."
                )
            values[:] = np.abs(values) * sign
            names.append(other)
            break
    return list(dict.fromkeys(names))


def _is_text(fields: Fields, name: str) -> bool:
    try:
        fields.numbers(name)
    except TextError:
        return True
    return False
