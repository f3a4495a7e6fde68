"""From the numbers that a file gives its beams to ours, which count from 0 with no gaps."""

from dataclasses import replace

import numpy as np

from hil.datasets.contents import Contents, Request
from hil.errors import warn
from hil.exact.arrays import Bools, Floats


def number_beams(source: str, contents: Contents, request: Request) -> Contents:
    """Beams go in rising order. If the array was set to have more, those left out are unheard."""
    if contents.beam_ids is None:
        return contents
    ids, first = np.array(contents.beam_ids), request.settings.first_beam
    entries = request.array.codebook().entries if request.array.file else None
    if entries and set(ids) <= set(entries) and max(ids) >= len(entries) and list(entries) == sorted(entries):
        ids, first = np.searchsorted(entries, ids), 0  # the file goes by the array's own table
    start = (first or 0) if ids[0] else 0
    if np.array_equal(ids, np.arange(len(ids)) + start):
        return contents
    beams = request.array.codebook().beams if request.array.sized else 0
    start = 1 if first is None and ids[0] and ids[-1] == beams else start
    if len(ids) < beams and (ids == np.rint(ids)).all() and start <= ids[0] and ids[-1] < start + beams:
        places = (np.arange(contents.ue_size)[:, None] * beams + (ids - start).astype(np.int64)).ravel()

        def spread(wanted: Bools) -> Floats:
            values = np.full((int(wanted.sum()), contents.ue_size * beams), np.nan)
            values[:, places] = contents.values(wanted)
            return values

        note = f"The file has {len(ids)} of the array's {beams} beams, and its beam {start} is beam 0."
        every = list(range(start, start + beams))
        return replace(
            contents,
            shape=(contents.ue_size * beams,),
            values=spread,
            beam_ids=every,
            notes=[*contents.notes, note],
        )
    text = f"The file's beams {_runs(ids)} are beams 0 to {len(ids) - 1} here, in that order."
    span = int(ids[-1]) + 1 - start
    if first is None and np.array_equal(ids, np.arange(len(ids)) + 1):
        warn(f"{source}: {text} Confirm it with --set dataset.first_beam=1.")
        return contents
    if not beams and ids[0] >= 0 and (ids == np.rint(ids)).all() and 0.7 * span < len(ids) < span:
        warn(
            f"{source}: {text} If the others exist but were never heard, set array.elements to give {span} "
            f"beams or more; if not, to give {len(ids)}."
        )
        return contents
    return replace(contents, notes=[*contents.notes, text])


def _runs(ids: Floats) -> str:
    """Such as `0 to 5, 62, 63`."""
    runs = np.split(ids, np.flatnonzero(np.diff(ids) != 1) + 1)
    texts = [
        f"{run[0]:g} to {run[-1]:g}" if len(run) > 2 else ", ".join(f"{each:g}" for each in run)
        for run in runs
    ]
    return ", ".join(texts if len(texts) <= 8 else [*texts[:6], "...", texts[-1]])
