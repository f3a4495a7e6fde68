"""Named arrays: NPZ, MAT, HDF5, Parquet, R's files, or a folder of NPY files."""

import re
from pathlib import Path

from hil.datasets.columns.array_fields import ArrayFields
from hil.datasets.columns.samples import read_samples
from hil.datasets.columns.vocabulary import meaning
from hil.datasets.contents import Contents, Request
from hil.errors import InputError
from hil.files.containers import container_of, npy_files, open_arrays
from hil.files.spelling import quote
from hil.files.stored import StoredArray


def recognises(path: Path) -> bool:
    return bool(npy_files(path) if path.is_dir() else container_of(path))


def read(path: Path, request: Request) -> Contents:
    unread: list[str] = []
    arrays = open_arrays(path, unread=unread)
    if path.is_dir():
        arrays = _without_tags(arrays)
    advice = (
        f"{', '.join(map(quote, unread[:6]))} cannot be read, being an object such as a MATLAB table or "
        "pickled text. Save plain arrays, or write the table as CSV."
    )
    try:
        fields = ArrayFields(str(path), arrays, request.settings)
        fields.noun = "column" if not path.is_dir() and container_of(path) == "parquet" else "array"
        fields.notes += [advice] * bool(unread)
        return read_samples(fields, request)
    except InputError as error:
        if not unread:
            raise
        raise InputError(f"{error} {advice}") from None


def _without_tags(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """Without what begins or ends every file's name, or the `1-2411` that counts DeepSense's rows."""
    names = [re.sub(r"_\d+-\d+$", "", name).split("_") for name in arrays]
    for end in (0, -1):
        while len(names) > 1 and len({words[end] for words in names}) == 1 and min(map(len, names)) > 1:
            tag = meaning(names[0][end])
            if tag.unit or (tag.role and tag.number is None and not end):
                break
            names = [words[:-1] if end else words[1:] for words in names]
    short = dict(zip(map("_".join, names), arrays.values(), strict=True))
    return short if len(short) == len(arrays) else arrays
