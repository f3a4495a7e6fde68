"""When each row was taken, in seconds."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from hil.datasets.columns import evidence
from hil.datasets.columns.fields import Fields, TextError, Texts
from hil.datasets.columns.vocabulary import STRANGE
from hil.errors import warn
from hil.exact.arrays import Floats
from hil.files.cells import is_missing
from hil.files.spelling import tidy

OUR_TIME = "timestamp_s"
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60}
_CLOCK = re.compile(r"(\d{1,2})[-:](\d\d)[-:](\d\d)(?:([-:.,])(\d+))? ?([aApP][mM])?")
_DATE = re.compile(r"(\d{1,2})[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ](\d{4})[ ,T]*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SERIAL_DAYS = ((36_000, 66_000), (730_000, 760_000))
_DAY_S = 86400
_EPOCH_S = (3e8, 1e10)
"""Seconds since 1970 lie between these."""


def find_times(fields: Fields) -> tuple[str, Floats] | None:
    """The first column of times that can be read, whatever their order."""
    return next(_readable(fields), None)


def choose_times(
    fields: Fields, scenes: Floats | None, positions: Floats, notes: list[str]
) -> tuple[str, Floats] | None:
    """The likeliest column whose values are times. Dates and clocks are; bare numbers must rise."""
    roles, passed, failed = fields.roles, {}, {}
    for name, seconds in _readable(fields):
        if roles[name].rank < 0 or name == OUR_TIME:
            return name, seconds
        dated = _is_dated(fields, name, seconds)
        if (dated and evidence.varies(seconds)) or not (
            evidence.not_times(seconds) and evidence.not_times(seconds, scenes)
        ):
            passed[name] = seconds
        elif evidence.varies(seconds):
            failed[name] = seconds
    if passed:
        name, seconds = next(iter(passed.items()))
        slack_s = 0.05 * (np.nanmax(seconds) - np.nanmin(seconds))
        apart = {other: (each - seconds)[np.isfinite(each - seconds)] for other, each in passed.items()}
        if rivals := [[other] for other, each in apart.items() if not len(each) or np.ptp(each) > slack_s]:
            warn(f"{fields.source}: {roles.doubt('time', 'time', [[name], *rivals])}")
        elif (roles[name].rank >= STRANGE or "beam" in name) and not _is_dated(fields, name, seconds):
            warn(
                f"{fields.source}: {roles.listed([name])} is taken for the time. If it says when a row was "
                f"measured, set {roles.setting('time', [name])}; if not, {roles.setting('ignore', [name])}."
            )
        return name, seconds
    # Where the rows themselves are in no order, their times cannot be expected to rise.
    for name in [name for name in failed if roles[name].rank < STRANGE][:1]:
        if evidence.is_track(positions):
            notes.append(f"{roles.listed([name])} does not rise, so it is not the time.")
            return None
        warn(
            f"{fields.source}: {roles.listed([name])} is taken for the time, though it does not rise. If the "
            f"rows are shuffled, set {roles.setting('time', [name])}; for a duration, "
            f"{roles.setting('ignore', [name])}."
        )
        return name, failed[name]
    return None


def _readable(fields: Fields) -> Iterator[tuple[str, Floats]]:
    for name in sorted(
        fields.single("time"), key=lambda name: (fields.roles[name].rank >= 0, name != OUR_TIME)
    ):
        try:
            seconds: Floats | None = _from_numbers(fields.numbers(name), fields.roles[name].unit)
        except TextError:
            seconds = parse_times(fields.texts(name))
        if seconds is not None:
            yield name, seconds


def _is_dated(fields: Fields, name: str, seconds: Floats) -> bool:
    """Whether the values are dates or times of day, and so no durations."""
    if np.nanmedian(seconds) > _EPOCH_S[0]:
        return True
    try:
        fields.numbers(name)
    except TextError:
        return fields.roles[name].rank < STRANGE
    return False


def parse_times(texts: Texts) -> Floats | None:
    """Dates with times, or times of day such as 16:45:05.799 or DeepSense's ['16-45-05-799'].

    Where day and month may be swapped, the reading with the shorter span is taken. Only differences are used.
    """
    readings = []
    for day_first in (True, False):
        with suppress(ValueError):
            readings.append(
                np.array([_seconds(tidy(text).strip("[]'\" "), day_first) for text in texts.distinct])
            )
        if not any(_DATE.match(text) for text in texts.distinct[:2]):
            break
    if not readings or np.isnan(readings[0]).all():
        return None
    seconds = min(readings, key=lambda each: np.nanmax(each) - np.nanmin(each))[texts.rows]
    known = np.flatnonzero(np.isfinite(seconds))
    if seconds[known].max() < _DAY_S:  # a time of day starts again at midnight
        seconds[known[1:]] += _DAY_S * np.cumsum(np.diff(seconds[known]) < -0.9 * _DAY_S)
    return seconds


def _from_numbers(numbers: Floats, unit: str | None) -> Floats | None:
    """With no unit they are seconds, unless they count less since 1970, or days as Excel and MATLAB do."""
    known = np.unique(numbers[np.isfinite(numbers)])
    if not len(known):
        return None
    if unit in _PER_SECOND:
        return numbers / _PER_SECOND[unit]
    usual = known[len(known) // 2]
    if (
        any(low < usual < high for low, high in _SERIAL_DAYS)
        and len(known) > 1
        and np.median(np.diff(known)) < 5e-4
    ):
        return np.round(numbers * _DAY_S, 3)
    return numbers / next(
        (scale for scale in (1e3, 1e6, 1e9) if _EPOCH_S[0] < usual / scale < _EPOCH_S[1]), 1.0
    )


def _seconds(text: str, day_first: bool) -> float:
    if is_missing(text) or text == "NaT":
        return np.nan
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds, mark, digits, half = clock.groups("")
        if int(hours) > 23 or int(minutes) > 59 or int(seconds) > 60:
            raise ValueError(text)
        # After a dash the digits count milliseconds, and have no leading zeros.
        places = len(digits) if mark in (".", ",") else 3 if len(digits) <= 3 else 6
        hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
        return 3600 * hour + 60 * int(minutes) + int(seconds) + int(digits or 0) / 10**places
    if date := _DATE.match(text):
        first, second, year = date.groups()
        day, month = (first, second) if day_first or not second.isdigit() else (second, first)
        number = int(month) if month.isdigit() else 1 + _MONTHS.index(month[:3].lower())
        midnight = datetime(int(year), number, int(day), tzinfo=UTC).timestamp()
        return midnight + _seconds(text[date.end() :] or "0:00:00", day_first)
    text = re.sub(r"^(\d{8})[-_ T](\d{6})[-_.](\d+)$", r"\1T\2.\3", text)
    moment = datetime.fromisoformat(text.upper().replace("/", "-").removesuffix(" UTC"))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
