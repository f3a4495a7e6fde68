"""R's own files, .rds and .RData. They are parsed as data, and no R code is run."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hil.files.nested import Nested
from hil.files.packed import is_compressed, open_stream, unpacked_bytes
from hil.files.stored import check_unpacked, named_damage, optional_library

_KIND = "an R data file"


def read_r_data(path: Path, limit_bytes: int) -> dict[str, Nested]:
    """Data frames and named lists as dicts, and vectors and matrices as arrays."""
    rdata = optional_library("rdata", "r", path, _KIND)
    size_bytes = unpacked_bytes(path, limit_bytes)

    def bounded(expand: Any) -> Any:
        def checked(state: Any) -> Any:
            nonlocal size_bytes
            size_bytes += 8 * int(state.value[0])
            check_unpacked(path, size_bytes, limit_bytes)
            return expand(state)

        return checked

    # R stores a run such as 1:n as its length alone.
    compact = {
        name: bounded(expand) if name.startswith(b"compact_") else expand
        for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    with named_damage(path, _KIND), open_stream(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if is_compressed(content := stream.read()):
            raise ValueError("it is compressed twice")
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=compact)
        found = _nested(rdata.conversion.convert(parsed, default_encoding="utf-8"))
    return found if isinstance(found, dict) else {path.stem: found}


def _nested(value: Any) -> Nested:
    if isinstance(value, dict) or hasattr(value, "columns"):
        return {str(name): _nested(part) for name, part in value.items()}
    if not hasattr(value, "dtype"):
        return None
    if value.dtype.kind not in "biufc":
        missing = np.ravel(value.isna()) if hasattr(value, "isna") else np.zeros(value.size, dtype=bool)
        return ["" if gap else str(text) for text, gap in zip(np.ravel(value), missing, strict=True)]
    if hasattr(value, "isna") and value.dtype.kind != "c":
        return value.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.ma.filled(value.astype(np.float64), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
