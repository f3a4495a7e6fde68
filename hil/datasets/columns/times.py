"""When each row was taken, in seconds."""

import re
from datetime import UTC, datetime

import numpy as np

from hil.datasets.columns.fields import Fields, TextError, Texts
from hil.exact.arrays import Floats
from hil.files.cells import is_missing

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60}
_CLOCK = re.compile(r"(\d{1,2})[-:](\d\d)[-:](\d\d)(?:([-:.,])(\d+))?")
_DAY_S = 86400
_EPOCH_S = (3e8, 1e10)
"""Seconds since 1970 lie between these."""


def find_times(fields: Fields) -> tuple[str, Floats] | None:
    """The first column of times that can be read. Numbers with no unit are seconds, unless they count
    milliseconds or less since 1970."""
    for name in fields.single("time"):
        try:
            numbers = fields.numbers(name)
        except TextError:
            if (seconds := parse_times(fields.texts(name))) is not None:
                return name, seconds
            continue
        if np.isfinite(numbers).any():
            usual = np.median(numbers[np.isfinite(numbers)])
            since_1970 = (scale for scale in (1e3, 1e6, 1e9) if _EPOCH_S[0] < usual / scale < _EPOCH_S[1])
            return name, numbers / (_PER_SECOND.get(fields.roles[name].unit or "") or next(since_1970, 1.0))
    return None


def parse_times(texts: Texts) -> Floats | None:
    """ISO 8601, or a time of day such as 16:45:05.799 or DeepSense's ['16-45-05-799']. None for all else."""
    try:
        seconds = np.array([_seconds(text.strip("[]'\" ")) for text in texts.distinct])[texts.rows]
    except ValueError:
        return None
    known = np.flatnonzero(np.isfinite(seconds))
    if len(known) and seconds[known].max() < _DAY_S:  # a time of day starts again at midnight
        seconds[known[1:]] += _DAY_S * np.cumsum(np.diff(seconds[known]) < -0.9 * _DAY_S)
    return seconds if len(known) else None


def _seconds(text: str) -> float:
    if is_missing(text) or text == "NaT":
        return np.nan
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds, mark, digits = clock.groups()
        if int(hours) > 23 or int(minutes) > 59 or int(seconds) > 60:
            raise ValueError(text)
        # After a dash the digits count milliseconds, and have no leading zeros.
        fraction = int(digits or 0) / 10 ** (
            len(digits or "") if mark in (".", ",") else 3 if len(digits or "") <= 3 else 6
        )
        return 3600 * int(hours) + 60 * int(minutes) + int(seconds) + fraction
    moment = datetime.fromisoformat(text.upper().replace("/", "-"))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
