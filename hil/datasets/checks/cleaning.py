"""From a reader's raw rows to a dataset: choose the rows, check them, and count what is left out."""

from collections.abc import Iterator, Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.config.array import link_codebook
from hil.datasets.checks import values as value_checks
from hil.datasets.checks.arrays import doubt_single_beams, fitted_arrays
from hil.datasets.checks.numbering import number_beams
from hil.datasets.checks.positions import check_positions
from hil.datasets.checks.powers import PowerScale, judge_scale, to_powers
from hil.datasets.checks.survey import survey_rows
from hil.datasets.contents import ELSEWHERE, Contents, Request
from hil.datasets.dataset import Dataset
from hil.datasets.scenes import cut, deal, first_test_scene, shuffled_ranks
from hil.errors import InputError
from hil.exact.arrays import Bools, Floats, Ints
from hil.files.spill import spill
from hil.files.text import size_text

LIMIT_BYTES = 4 << 30
_BLOCK_ROWS = 1024
_SURVEY_VALUES = 1 << 20
_HELD_VALUES = 3 << 19
"""Test channels beyond this many are kept on disk, since each role of a run has its own."""


def clean(source: str, contents: Contents, request: Request, *, test_only: bool) -> Dataset:
    if not len(contents.positions):
        raise InputError(f"{source} has no rows of data.")
    contents = number_beams(source, contents, request)
    has_powers = contents.kind not in ("channels", "labels")
    best_of = contents.ue_size if has_powers and request.ue_array is None else 1
    array, ue_array = fitted_arrays(source, contents, request)
    beams = link_codebook(array, ue_array).beams
    faults = check_positions(contents.positions, contents.geographic, contents.place)
    if contents.elsewhere is not None:
        faults = {ELSEWHERE: contents.elsewhere} | faults
    if contents.scenes is not None:
        faults["no scene"] = ~np.isfinite(contents.scenes)
    placed = ~np.any(list(faults.values()), axis=0)
    notes = list(contents.notes)
    scenes, dealt = _number_scenes(contents, placed, request.settings.split, notes)
    # The boundary is fixed before the bulk is read, so that it is the same whichever rows are asked for.
    test_from = first_test_scene(scenes[placed]) if placed.any() else 0
    if contents.folds is not None and np.isfinite(contents.folds).all():
        test_from = -int(contents.folds.min())
        scenes = contents.folds.astype(np.int64) + test_from
    wanted = scenes >= test_from if test_only else np.ones(len(scenes), dtype=bool)
    if (most := request.settings.max_samples) is not None and most < len(scenes):
        wanted &= shuffled_ranks(len(scenes), "dataset thinning") < most
        notes.append(f"dataset.max_samples keeps a fixed random choice of {most:,} of {len(scenes):,} rows.")

    dropped: dict[str, int] = {}
    wanted = _drop(wanted, faults, dropped)
    # Labels are small, and only all of them together show whether they count from 1.
    survey = (
        survey_rows(len(wanted), max(16, min(2048, _SURVEY_VALUES // prod(contents.shape))))
        & placed
        & has_powers
    )
    read = placed if contents.kind == "labels" else wanted | survey
    rows = np.flatnonzero(read)
    _check_memory(source, contents, int(wanted.sum()))
    if test_only and contents.kind == "channels" and len(rows) * prod(contents.shape) > _HELD_VALUES:
        values, faults = _spilled_channels(contents, rows)
        kept, gaps = _drop(wanted[rows], faults, dropped), np.zeros(len(rows), dtype=bool)
    else:
        values = contents.values(read)
        scale = None
        if has_powers:
            labels = None if contents.labels is None else contents.labels[survey]
            scale = judge_scale(values[survey[rows]], labels, contents, request.settings, source, notes)
        faults, gaps = _check(contents, request, beams, values, rows, scale)
        kept = _drop(wanted[rows], faults, dropped)
        values = _compacted(values, kept)
    if not kept.any():
        where = " in its test scenes" if test_only else ""
        raise InputError(f"{source} has no usable sample{where}. Left out: {causes(dropped) or 'none'}.")
    rows = rows[kept]
    if contents.kind == "labels" and ue_array is not None:
        doubt_single_beams(source, int(values.max()), link_codebook(array, ue_array))
    if best_of > 1:
        values = values.reshape(len(values), best_of, -1).max(axis=1)
        notes.append(
            f"Each beam has its best power over the UE's {best_of} beams; ue_array.elements keeps the pairs."
        )
    _tell_of_gaps(values, unheard := int(np.count_nonzero(gaps & kept)), notes)
    return Dataset(
        source=source,
        positions=contents.positions[rows],
        scenes=scenes[rows],
        beams=beams,
        geographic=contents.geographic,
        channels=values if contents.kind == "channels" else None,
        powers=values if has_powers else None,
        labels=values.astype(np.int64) if contents.kind == "labels" else None,
        columns={name: column[rows] for name, column in contents.columns.items()},
        arrays={name: values[rows] for name, values in contents.arrays.items()},
        files={name: paths[rows] for name, paths in contents.files.items()},
        dropped=dropped,
        settings=contents.settings or request.settings,
        array=array,
        notes=tuple(notes),
        dealt=dealt,
        test_from=None if test_only else test_from,
        origin=tuple(contents.positions[placed.argmax()].tolist()) if contents.geographic else None,
        located=contents.located,
        times_s=None if contents.times_s is None else contents.times_s[rows],
        ordered=contents.ordered,
        read_as=contents.read_as,
        unused=tuple(contents.unused),
        unheard=unheard,
        ue_array=ue_array,
        paths=contents.paths(np.isin(np.arange(len(scenes)), rows)) if contents.paths else None,
        still_because=contents.still_because,
    )


def causes(dropped: Mapping[str, int]) -> str:
    return "; ".join(f"{cause}: {count:,}" for cause, count in dropped.items())


def _number_scenes(
    contents: Contents, placed: Bools, split: str | None, notes: list[str]
) -> tuple[Ints, bool]:
    if contents.scenes is not None and len(present := np.unique(contents.scenes[placed])) > 1:
        return np.searchsorted(present, contents.scenes), False
    if split == "in-order" or (split is None and (contents.ordered or not contents.located)):
        runs = cut(len(placed))
        notes.append(
            f"The data is one recording, so it is cut into {runs[-1] + 1} runs of consecutive rows, which "
            "stand in for scenes; dataset.split=random shuffles the rows instead."
        )
        return runs, False
    return deal(len(placed)), True


def _drop(kept: Bools, faults: Mapping[str, Bools], dropped: dict[str, int]) -> Bools:
    """A row counts under its first fault only."""
    for cause, rows in faults.items():
        if count := int(np.count_nonzero(kept & rows)):
            dropped[cause] = count
            kept = kept & ~rows
    return kept


def _check_memory(source: str, contents: Contents, rows: int) -> None:
    row_bytes = prod(contents.shape) * (16 if contents.kind == "channels" else 8)
    if rows * row_bytes > LIMIT_BYTES:
        raise InputError(
            f"{source} would take {size_text(rows * row_bytes)} of memory, and the limit is "
            f"{size_text(LIMIT_BYTES)}. Use fewer elements or subcarriers, or keep part of it with "
            f"--set dataset.max_samples={LIMIT_BYTES // row_bytes} or less."
        )


def _check(
    contents: Contents,
    request: Request,
    beams: int,
    values: NDArray[Any],
    rows: Ints,
    scale: PowerScale | None,
) -> tuple[dict[str, Bools], Bools]:
    """Masks of the unusable rows by cause, and of the rows that lack some beam."""

    def place(row: int) -> str:
        return contents.place(int(rows[row]))

    if scale is not None:
        return to_powers(values, scale, place, guessed=request.settings.unheard is None)
    whole = np.zeros(len(rows), dtype=bool)
    if contents.kind == "channels":
        return value_checks.check_channels(values), whole
    return value_checks.check_labels(values, beams, request.settings.first_beam, place), whole


def _spilled_channels(contents: Contents, rows: Ints) -> tuple[NDArray[Any], dict[str, Bools]]:
    """The usable channels of these rows, kept on disk, and masks of the others by cause."""
    checked: list[dict[str, Bools]] = []

    def blocks() -> Iterator[NDArray[Any]]:
        # Traced channels are made row by row. A file of channels is read whole, however few are asked for.
        step = max(1, _HELD_VALUES // 2 // prod(contents.shape)) if contents.traced else len(rows)
        for start in range(0, len(rows), step):
            mask = np.zeros(len(contents.positions), dtype=bool)
            mask[rows[start : start + step]] = True
            channels = contents.values(mask)
            checked.append(value_checks.check_channels(channels))
            yield _compacted(channels, ~np.any(list(checked[-1].values()), axis=0))

    channels = spill(blocks())
    return channels, {cause: np.concatenate([part[cause] for part in checked]) for cause in checked[0]}


def _tell_of_gaps(powers: Floats, count: int, notes: list[str]) -> None:
    if count:
        notes.append(f"{count:,} of the samples lack a reading for some beams, which then have no power.")
    if count and len(dead := np.flatnonzero(powers.max(axis=0) == 0)):
        notes.append(
            f"Beams that are never heard: {', '.join(map(str, dead[:20]))}{' ...' * (len(dead) > 20)}."
        )


def _compacted(values: NDArray[Any], kept: Bools) -> NDArray[Any]:
    """values[kept], without a second copy of the bulk."""
    rows = np.flatnonzero(kept)
    if len(rows) < len(values):
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            values[start : start + len(block)] = values[block]
    return values[: len(rows)]
