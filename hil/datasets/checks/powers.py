"""From a file's numbers for each beam to linear powers: their unit, their sign and their gaps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil.config.dataset import DatasetSettings
from hil.datasets.contents import Contents, Kind
from hil.errors import InputError, warn
from hil.exact import maths
from hil.exact.arrays import Bools, Floats

_BLOCK_ROWS = 1024
_MAX_DB = 1000.0
_LARGEST = 1e100
_ENOUGH_ROWS = 30
"""For a pattern in the values to mean something."""
_ENOUGH_LABELS = 8
_HIGH_FILLERS = (99, 100, 127, 128, 255, 999, 1000, 9999, 32767, 65535, 99999, 999999, 2**31 - 1, 2**32 - 1)
_FILLERS_DB = (-1, 0, 1, *_HIGH_FILLERS)
_KINDS: dict[str | None, Kind] = {
    "linear": "powers",
    "db": "powers_db",
    "loss-db": "losses_db",
    "amplitude": "amplitudes",
}
_SAY_UNIT = "dataset.power_unit (linear, db or loss-db) settles it."


@dataclass(frozen=True)
class PowerScale:
    """How a file writes its powers."""

    kind: Kind
    fillers: tuple[float, ...]
    """Numbers that stand for no reading."""
    usual: tuple[float, float]
    """The least and the greatest number in rows whose beams differ."""

    @property
    def in_db(self) -> bool:
        return self.kind.endswith("_db")


def judge_scale(
    survey: Floats,
    labels: Floats | None,
    contents: Contents,
    settings: DatasetSettings,
    where: str,
    notes: list[str],
) -> PowerScale:
    """From a survey of the file's rows, and its own best beams for those rows if it has any."""
    survey = np.where(np.isfinite(survey), survey, np.nan)
    fillers: tuple[float, ...] = () if settings.unheard is None else (settings.unheard,)
    survey[np.isin(survey, fillers)] = np.nan
    kind = _KINDS.get(settings.power_unit) or contents.kind
    backwards = labels is not None and _are_losses(survey, labels, kind, contents.beam_ids)
    if settings.power_unit is None and not backwards:
        kind = _unit(survey, contents, where, notes)
    elif settings.power_unit is None:
        kind = "powers_db" if kind == "losses_db" else "losses_db"
        warn(
            f"{where}: the file's own best beam has the least {'power' if kind == 'losses_db' else 'loss'} "
            f"in its row, so the values are read as {'losses' if kind == 'losses_db' else 'powers'} in dB. "
            f"{_SAY_UNIT}"
        )
    if settings.unheard is None:
        fillers = _fillers(survey, kind)
        survey[np.isin(survey, fillers)] = np.nan
    if labels is not None and contents.label_doubt:
        share = agreement(
            -survey if kind == "losses_db" else survey, labels, contents.beam_ids, contents.ue_size
        )
        if share < max(0.5, 1.6 / survey.shape[1]) and np.count_nonzero(labels >= 0) >= _ENOUGH_LABELS:
            warn(
                f"{where}: the file's own best beam is the strongest in only {share:.0%} of rows. "
                + contents.label_doubt
            )
    low, high = _range(survey)
    varied = survey[low < high]
    return PowerScale(
        kind, fillers, (np.nanmin(varied), np.nanmax(varied)) if len(varied) else (np.inf, -np.inf)
    )


def to_powers(
    values: Floats, scale: PowerScale, place: Callable[[int], str], *, guessed: bool
) -> tuple[dict[str, Bools], Bools]:
    """In place. Returns masks of the unusable rows by cause, and of the rows that lack some beam."""
    causes = ("NaN or missing power", "no power on any beam", "the same value on every beam")
    faults, gaps = (
        {cause: np.zeros(len(values), dtype=bool) for cause in causes},
        np.zeros(len(values), dtype=bool),
    )
    met: dict[float, int] = {}
    for start in range(0, len(values), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        block = values[rows]
        faults[causes[0]][rows] = np.isnan(block).all(axis=1)
        for filler in scale.fillers:
            if (filled := block == filler).any():
                met.setdefault(filler, start + int(filled.any(axis=1).argmax()))
                block[filled] = np.nan
        low, high = _range(block)
        heard = np.count_nonzero(~np.isnan(block), axis=1)
        # With a few beams a tie may be real, so there it must also lie beyond the other rows.
        unusual = (low <= scale.usual[0]) | (low >= scale.usual[1])
        faults[causes[2]][rows] = (low == high) & (heard > 1) & (unusual | (heard == max(block.shape[1], 4)))
        if scale.kind == "losses_db":
            block *= -1
            low, high = -high, -low
        broken = high == np.inf if scale.in_db else (high >= _LARGEST) | (low == -np.inf)
        faults[causes[0]][rows] |= broken
        block[broken] = np.nan
        _refuse_wrong_unit(block, scale, lambda row, start=start: place(start + row))  # type: ignore[misc]
        absent = ~np.isfinite(block)
        gaps[rows] = absent.any(axis=1)
        faults[causes[1]][rows] = ~(high > (-_MAX_DB if scale.in_db else 0))
        block[absent] = 0
        if scale.in_db:
            block[:] = np.where(absent, 0, maths.from_db(block))
        elif scale.kind == "amplitudes":
            block *= block
    for filler, row in met.items() if guessed else ():
        warn(
            f"{place(row)}: {filler:g} lies far from every reading ({scale.usual[0]:.3g} to "
            f"{scale.usual[1]:.3g}), so it is taken for a beam that was not heard. "
            f"dataset.unheard={filler:g} confirms that, and any other number denies it."
        )
    return faults, gaps


def agreement(values: Floats, labels: Floats, beam_ids: Sequence[float] | None, ue_size: int = 1) -> float:
    """The share of rows whose label has the greatest value, under the numbering that fits best."""
    known = np.isfinite(labels) & (labels >= 0) & ~np.isnan(values).all(axis=1)
    # Where many beams tie for the greatest, any label would do.
    known &= np.count_nonzero(values == _range(values)[1][:, None], axis=1) <= (values.shape[1] + 2) // 3
    values, labels = values[known], labels[known]
    if not len(values):
        return 0.0
    greatest, beams = _range(values)[1], values.shape[1] // ue_size
    numberings = [np.arange(values.shape[1]) + first for first in (0, 1)]
    numberings += [
        np.tile(ids, ue_size)
        for ids in (np.arange(beams), np.arange(beams) + 1, beam_ids)
        if ids is not None and len(ids) == beams
    ]
    return max(
        float(((ids == labels[:, None]) & (values == greatest[:, None])).any(axis=1).mean())
        for ids in numberings
    )


def _range(values: Floats) -> tuple[Floats, Floats]:
    """Of each row, leaving out NaN."""
    return np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)


def _unit(survey: Floats, contents: Contents, where: str, notes: list[str]) -> Kind:
    kind, stated = contents.kind, contents.unit_stated
    low, high = _range(survey)
    readings = (
        survey[(low < high)[:, None] & np.isfinite(survey)]
        if (low < high).any()
        else survey[np.isfinite(survey)]
    )
    real = readings[~np.isin(readings, _HIGH_FILLERS)]
    if not len(real) or not real.any():
        return kind
    negative = np.unique(real[real < 0])
    least, most = real.min(), real.max()
    if kind == "losses_db":
        if most <= 0:
            warn(f"{where}: the losses are all negative, so they are read as gains in dB. {_SAY_UNIT}")
        return "powers_db" if most <= 0 else kind
    if kind == "powers_db":
        linear = least >= 0 and (most <= 1 if stated else most <= 1 or most > 300)
        if linear and stated and least < most and len(real) == len(readings):
            raise InputError(
                f"{where}: the powers are named as dB, but run from {least:.3g} to {most:.3g}, as linear "
                "ones would. If they are linear, call them power_0, power_1, ... (or powers), or set "
                "dataset.power_unit."
            )
        if least > 30 and not linear and _has_dips(survey):
            warn(
                f"{where}: the levels run from {least:.3g} to {most:.3g} dB with a dip in each row, as "
                f"losses would, and are read as powers. {_SAY_UNIT}"
            )
        if not stated:
            notes.append(
                f"The powers run from {least:.3g} to {most:.3g}, and are read as "
                f"{'linear' if linear else 'dB'}; {_SAY_UNIT}"
            )
        return "powers" if linear and not stated else kind
    if len(negative) > 1 and (
        np.median(real[real != 0]) < -3 and most < 50 and np.mean(real > 0) < 0.25 if stated else least < -1
    ):
        notes.append(f"The powers go down to {least:.3g}, so they are read as dB.")
        return "powers_db"
    varied = np.isfinite(low) & (low > 0)
    ratio = np.median(high[varied] / low[varied]) if varied.any() else np.inf
    like_db = least > 2 and most < 130 and 1 < ratio < 8
    if len(survey) >= _ENOUGH_ROWS and (like_db or (not stated and 3 < most < 130)):
        kind = "powers_db" if like_db and not stated else kind
        warn(
            f"{where}: the powers all lie between {least:.3g} and {most:.3g}, as levels in dB would, and are "
            f"read as {'dB' if kind == 'powers_db' else 'linear'}. {_SAY_UNIT}"
        )
    return kind


def _has_dips(survey: Floats) -> bool:
    """A sweep has a few strong beams above a floor. Losses have a few low ones under a ceiling."""
    rows = survey[np.isfinite(survey).all(axis=1)]
    if len(rows) < _ENOUGH_ROWS or rows.shape[1] < 4:
        return False
    middle = np.median(rows, axis=1)
    return bool(np.mean(middle - rows.min(axis=1) > 2 * (rows.max(axis=1) - middle)) > 0.8)


def _are_losses(survey: Floats, labels: Floats, kind: Kind, beam_ids: Sequence[float] | None) -> bool:
    """Whether the label goes with the weakest beam as `kind` has it. Linear powers are never losses."""
    values = np.where(
        np.isin(survey, (0, *_HIGH_FILLERS)), np.nan, -survey if kind == "losses_db" else survey
    )
    low, high = _range(values)
    values, labels = values[low < high], labels[low < high]
    if (
        len(values) < 4
        or values.shape[1] < 3
        or not (kind.endswith("_db") or 2 < np.nanmin(values) < np.nanmax(values) < 400)
    ):
        return False
    return agreement(-values, labels, beam_ids) > 0.8 and agreement(values, labels, beam_ids) < 0.5


def _fillers(survey: Floats, kind: Kind) -> tuple[float, ...]:
    """The usual stand-ins for no reading, where they lie far beyond all else. Low levels need no mending."""
    low, high = _range(survey)
    values = survey[low < high]
    if not kind.endswith("_db"):
        negative, real = np.unique(values[values < 0]), values[(values > 0) & ~np.isin(values, _HIGH_FILLERS)]
        negative = negative if len(values) and len(negative) else np.unique(survey[survey < 0])
        if not len(real):
            return ()
        below = [float(negative[0])] if len(negative) == 1 and negative[0] == round(negative[0]) else []
        return (
            *below,
            *(filler for filler in _HIGH_FILLERS if filler > 1000 * real.max() and filler not in (100, 1000)),
        )
    real = values[np.isfinite(values) & ~np.isin(values, _FILLERS_DB)]
    if not len(real):
        return ()
    if kind == "losses_db":
        return (-1, 0) if real.min() >= 20 else ()
    top = real.max()
    zeros = np.count_nonzero(values == 0, axis=1)
    # Levels that are given relative to each row's best have one 0 in every row.
    relative = (
        zeros.min() > 0 and np.mean(zeros == 1) > 0.9 and (not -130 < top < -35 or len(np.unique(real)) < 3)
    )
    near_zero = (-1, 0, 1) if not relative and (top <= -20 or (top <= -10 and np.median(real) <= -40)) else ()
    return (*near_zero, *(filler for filler in _HIGH_FILLERS if filler >= top + 30))


def _refuse_wrong_unit(block: Floats, scale: PowerScale, place: Callable[[int], str]) -> None:
    low, high = _range(block)
    if scale.in_db and (high > _MAX_DB).any():
        row = int((high > _MAX_DB).argmax())
        raise InputError(
            f"{place(row)}: the powers are read as dB, but reach {high[row]:.3g}, as linear ones would. If "
            "they are linear, set dataset.power_unit=linear. If that number stands for no reading, set "
            "dataset.unheard."
        )
    if not scale.in_db and (low < 0).any():
        row = int((low < 0).argmax())
        raise InputError(
            f"{place(row)}: the power of beam {np.nanargmin(block[row])} is {low[row]:g}, but linear power "
            "is never negative. If the values are in dB, call the columns power_db_0, power_db_1, ... (the "
            "array powers_db), or set dataset.power_unit=db. If a noise floor was taken off, clip them at 0."
        )
