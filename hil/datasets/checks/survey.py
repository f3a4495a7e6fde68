"""The rows by which a whole file is judged."""

import numpy as np

from hil.exact.arrays import Bools


def survey_rows(count: int, most: int = 2048) -> Bools:
    """A mask of evenly spread rows. Training and a run read different rows, and must reach one verdict."""
    mask, taken = np.zeros(count, dtype=bool), min(count, most)
    mask[np.arange(taken) * count // max(taken, 1)] = True
    return mask
