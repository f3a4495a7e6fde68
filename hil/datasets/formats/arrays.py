"""Named arrays: NPZ, MAT, HDF5, Parquet, R's files, or a folder of such files."""

from pathlib import Path

from hil.datasets.columns.array_fields import ArrayFields
from hil.datasets.columns.samples import read_samples
from hil.datasets.contents import Contents, Request
from hil.datasets.formats.array_folders import other_files, read_folder
from hil.datasets.path_arrays import VERSION_NAME, read_paths
from hil.errors import InputError
from hil.files.containers import container_of, npy_files, open_arrays
from hil.files.spelling import quote


def recognises(path: Path) -> bool:
    return bool(npy_files(path) or other_files(path)[1:] if path.is_dir() else container_of(path))


def read(path: Path, request: Request) -> Contents:
    unread: list[str] = []
    notes: list[str] = []
    arrays = read_folder(path, unread, notes) if path.is_dir() else open_arrays(path, unread=unread)
    if VERSION_NAME in arrays:
        return read_paths(str(path), arrays, request)
    advice = (
        f"{', '.join(map(quote, unread[:6]))} cannot be read, being an object such as a MATLAB table or "
        "pickled text. Save plain arrays, or write the table as CSV."
    )
    try:
        fields = ArrayFields(str(path), arrays, request)
        fields.noun = "column" if not path.is_dir() and container_of(path) == "parquet" else "array"
        fields.notes += notes + [advice] * bool(unread)
        return read_samples(fields, request)
    except InputError as error:
        if not unread:
            raise
        raise InputError(f"{error} {advice}") from None
