"""A user's predictor on the test scenes, for `hil train`."""

from collections.abc import Sequence

import numpy as np

from hil.datasets.dataset import Dataset
from hil.errors import InputError
from hil.exact.arrays import Ints
from hil.prior.predictors.loading import NO_FILES, Predictor

_ROWS = 1024


def likeliest_three(predictor: Predictor, features: Sequence[str], test: Dataset) -> Ints:
    """(M, 3) its likeliest beams for each sample, ties going to the lower beam."""
    if predictor.takes_files and not test.files:
        raise InputError(NO_FILES)
    values, ranked = test.features(features), []
    for start in range(0, len(values), _ROWS):
        rows = np.arange(start, min(start + _ROWS, len(values)))
        probabilities = predictor(values[rows], test.row_files(rows) if predictor.takes_files else ())
        ranked.append(np.argsort(-probabilities, kind="stable")[:, :3].copy())
    return np.concatenate(ranked)
