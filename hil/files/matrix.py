"""One real matrix from a NumPy or MATLAB file, with its size checked before it is unpacked."""

from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.files.containers import open_arrays

SUFFIXES = (".npz", ".mat", ".npy")


def read_matrix(path: Path, name: str, limit_bytes: int) -> Floats:
    """A vector comes back as one row. An NPY file has only one array, whatever `name` is."""
    arrays = open_arrays(path, limit_bytes)
    matrix = arrays.get(path.stem if path.suffix == ".npy" else name)
    if matrix is None:
        raise InputError(f"{path} has no array `{name}`. It has {', '.join(arrays) or 'none'}.")
    if matrix.dtype.kind not in "iuf" or len(matrix.shape) > 2:
        raise InputError(
            f"{path} holds {matrix.dtype} of shape {matrix.shape}, not a matrix of real numbers."
        )
    return np.array(matrix.read(), dtype=np.float64, ndmin=2, copy=None)
