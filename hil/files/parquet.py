"""The columns of a Parquet file. A column of lists is a matrix."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.stored import StoredArray, block_rows, check_unpacked, named_damage, optional_library
from hil.files.text import open_file

_KIND = "a Parquet file"
_TEXT = np.dtypes.StringDType()
_BATCH_ROWS = 1 << 14


def open_parquet(path: Path, limit_bytes: int) -> dict[str, StoredArray | None]:
    """None stands for a column of another type than numbers, lists of numbers, text or times."""
    open_file(path, limit_bytes).close()
    arrow, parquet = (
        optional_library(name, "parquet", path, _KIND) for name in ("pyarrow", "pyarrow.parquet")
    )

    def parts(name: str, rows: int = _BATCH_ROWS) -> Iterator[Any]:
        with named_damage(path, _KIND), parquet.ParquetFile(path, metadata=metadata) as file:
            for batch in file.iter_batches(rows, columns=[name], use_threads=False):
                yield batch.column(name)

    def blocks(name: str, dtype: np.dtype[Any], width: int | None) -> Iterator[NDArray[Any]]:
        for part in parts(name, block_rows((1, width), dtype) if width else _BATCH_ROWS):
            with named_damage(path, _KIND):
                block = _matrix(part, width) if width is not None else _column(part, dtype)
            yield block

    with named_damage(path, _KIND):
        metadata = parquet.read_metadata(path)
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        size_bytes = sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks)
        check_unpacked(path, max(size_bytes, 8 * metadata.num_rows), limit_bytes)
        columns: dict[str, StoredArray | None] = {}
        for field in metadata.schema.to_arrow_schema():
            kind, width = field.type, None
            if arrow.types.is_dictionary(kind):
                kind = kind.value_type
            elif hasattr(kind, "value_field") and _dtype(arrow.types, kind.value_type) == np.float64:
                lengths = (part.value_lengths().fill_null(0).to_numpy() for part in parts(field.name))
                kind, width = kind.value_type, int(max((each.max(initial=0) for each in lengths), default=0))
                check_unpacked(path, 8 * width * metadata.num_rows, limit_bytes)
            shape = (metadata.num_rows,) if width is None else (metadata.num_rows, width)
            dtype = _dtype(arrow.types, kind)
            columns[field.name] = (
                None
                if dtype is None
                else StoredArray(shape, dtype, partial(blocks, field.name, dtype, width))
            )
    return columns


def _dtype(types: Any, kind: Any) -> np.dtype[Any] | None:
    if types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind) or types.is_decimal(kind):
        return np.dtype(np.float64)
    if types.is_timestamp(kind) or types.is_date(kind):
        return np.dtype("datetime64[us]")
    return _TEXT if types.is_string(kind) or types.is_large_string(kind) or types.is_time(kind) else None


def _column(part: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype == _TEXT:
        return np.array(part.cast("large_string").fill_null("").to_pylist(), dtype)
    if hasattr(part, "dictionary_decode"):
        part = part.dictionary_decode()
    part = part.cast("float64", safe=False) if dtype == np.float64 else part
    return np.asarray(part.to_numpy(zero_copy_only=False), dtype)


def _matrix(part: Any, width: int) -> NDArray[Any]:
    """A list that is absent or short is a row of NaN: there is no telling which of its values are missing."""
    lengths = part.value_lengths().fill_null(0).to_numpy()
    values, full = _column(part.flatten(), np.dtype(np.float64)), lengths == width
    matrix = np.full((len(part), width), np.nan)
    matrix[full] = values[np.repeat(full, lengths)].reshape(int(full.sum()), width)
    return matrix
