"""A test set on which a score would mean nothing."""

import numpy as np

from hil.config.array import ArraySettings, link_codebook
from hil.datasets.checks.survey import survey_rows
from hil.datasets.dataset import Dataset

FEWEST_SCORED = 10
"""Fewer samples are an example or a trial of the format, which nobody scores."""
_ONE_BEAM = 0.98
_SURVEYED = 64


def split_fault(dataset: Dataset) -> str | None:
    """Of a whole dataset, or of its test scenes alone if it has no `test_from`."""
    rows = np.flatnonzero(dataset.scenes >= (dataset.test_from or 0))
    if not len(rows) or (dataset.test_from is not None and len(rows) == len(dataset)):
        part, work = ("training", "trained") if len(rows) else ("test", "scored")
        return (
            f"it has no {part} samples, so nothing can be {work} on it. Add scenes, or mend the rows that "
            f"were left out of the {part} scenes."
        )
    advice = "Check what was read with `hil data`, or add scenes that differ."
    if len(rows) == 1:
        return "it has one test sample, so its top-1 accuracy is 0 or 100%. Add more."
    codebook = link_codebook(dataset.array or ArraySettings(), dataset.ue_array)
    # Beamforming every channel is slow, and a few are enough to clear nearly any dataset.
    for most, share in ((_SURVEYED, 0.8), (16 * _SURVEYED, _ONE_BEAM)):
        counts = np.bincount(dataset.select(rows[survey_rows(len(rows), most)]).best_beams(codebook))
        if counts.max() < share * counts.sum():
            break
    else:
        return (
            f"beam {counts.argmax()} is the best in {'nearly ' * bool(counts.max() < counts.sum())}all "
            f"{len(rows):,} test samples, so always choosing it would score a top-1 accuracy of "
            f"{counts.max() / counts.sum():.0%}. {advice}"
        )
    if dataset.located and not np.ptp(dataset.positions[rows], axis=0).any():
        return f"all {len(rows):,} test samples are at one position, so a score speaks of it alone. {advice}"
    return None
