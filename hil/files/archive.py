"""NPZ and NPY files, read without pickle and within a limit on the memory that they unpack to."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from hil.errors import InputError
from hil.files.spelling import quote
from hil.files.stored import (
    LIMIT_BYTES,
    MAX_ARRAYS,
    PLAIN_KINDS,
    StoredArray,
    block_rows,
    check_unpacked,
    in_blocks,
    named_damage,
)
from hil.files.text import open_file

_KIND = "a NumPy archive"
_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def open_npz(path: Path, limit_bytes: int = LIMIT_BYTES) -> dict[str, StoredArray]:
    """Every array's header is checked now; its numbers are read on demand."""

    @contextmanager
    def reopen(name: str) -> Iterator[IO[bytes]]:
        with _unzipped(path, limit_bytes) as zipped, zipped.open(name) as part:
            yield part

    with _unzipped(path, limit_bytes) as zipped:
        return _members(path, zipped, limit_bytes, reopen)


def open_npy(path: Path, limit_bytes: int = LIMIT_BYTES) -> StoredArray:
    with open_file(path, limit_bytes) as file, named_damage(path, _KIND):
        return _stored(path, path.stem, file, path.stat().st_size, partial(open_file, path, limit_bytes))


def read_arrays(path: str | Path, *, limit_bytes: int = LIMIT_BYTES) -> dict[str, NDArray[Any]]:
    """Every array of an archive, by name."""
    with _unzipped(Path(path), limit_bytes) as zipped:
        arrays = _members(Path(path), zipped, limit_bytes, zipped.open)
        return {name: array.read() for name, array in arrays.items()}


@contextmanager
def _unzipped(path: Path, limit_bytes: int) -> Iterator[zipfile.ZipFile]:
    with open_file(path, limit_bytes) as file, named_damage(path, _KIND), zipfile.ZipFile(file) as zipped:
        yield zipped


def _members(
    path: Path,
    zipped: zipfile.ZipFile,
    limit_bytes: int,
    open_member: Callable[[str], AbstractContextManager[IO[bytes]]],
) -> dict[str, StoredArray]:
    members = [member for member in zipped.infolist() if member.filename.endswith(".npy")]
    if not 0 < len(members) <= MAX_ARRAYS:
        raise InputError(
            f"{path} holds {len(members)} NumPy arrays, where 1 to {MAX_ARRAYS} are expected. "
            "If it is a zipped folder, unpack it and give the folder."
        )
    check_unpacked(path, sum(member.file_size for member in members), limit_bytes)
    arrays = {}
    for member in members:
        # zipfile bounds what one read may unpack for these two methods alone.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("its compression is not NumPy's")
        name, opener = member.filename.removesuffix(".npy"), partial(open_member, member.filename)
        with zipped.open(member) as stream:
            arrays[name] = _stored(path, name, stream, member.file_size, opener)
    return arrays


def _stored(path: Path, name: str, stream: IO[bytes], size_bytes: int, opener: _Opener) -> StoredArray:
    old = npy.read_magic(stream) == (1, 0)
    shape, column_major, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    header_bytes = stream.tell()
    if dtype.hasobject or not (dtype.kind in PLAIN_KINDS or dtype.names):
        raise InputError(
            f"{path}: {quote(name)} holds Python objects, and loading those can run code. Save it as a "
            "plain array of numbers, such as numpy.asarray(values, dtype=float)."
        )
    if min(shape, default=0) < 0 or math.prod(shape) * max(dtype.itemsize, 1) > size_bytes:
        raise ValueError(f"{name} is shorter than its header says")

    def blocks() -> Iterator[NDArray[Any]]:
        with named_damage(path, _KIND), opener() as stream:
            if column_major or not shape or not math.prod(shape):
                yield from in_blocks(npy.read_array(stream, allow_pickle=False))
                return
            stream.read(header_bytes)
            step = block_rows(shape, dtype)
            for start in range(0, shape[0], step):
                part = (min(step, shape[0] - start), *shape[1:])
                yield np.frombuffer(stream.read(math.prod(part) * dtype.itemsize), dtype).reshape(part)

    return StoredArray(shape, dtype, blocks)
