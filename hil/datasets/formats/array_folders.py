"""A folder with a file for each array: NPY, or else MAT, NPZ, HDF5 or text with no header."""

import math
import re
from collections import Counter
from pathlib import Path

from hil.datasets.columns.sample_axis import MEASURED_ROLES, long_axes
from hil.datasets.columns.vocabulary import meaning
from hil.errors import InputError
from hil.files.bare_matrix import open_bare, read_bare
from hil.files.containers import SHORTEST_SERIES, SUFFIXES, by_number, npy_files, open_arrays
from hil.files.nested import flatten
from hil.files.stored import LIMIT_BYTES, MAX_ARRAYS, StoredArray, check_unpacked

_Arrays = dict[str, StoredArray]


def other_files(folder: Path) -> list[Path]:
    """Those that may each hold a part of one dataset. None do if a table with a header is among them."""
    files = [each for each in folder.iterdir() if each.is_file() and not each.name.startswith(".")]
    found = [each for each in files if SUFFIXES.get(each.suffix.lower()) in ("mat", "npz", "hdf5")]
    for file in files:
        if (suffix := file.suffix.lower()) in (".csv", ".tsv", ".txt", ".dat") and _is_bare(file):
            found.append(file)
        elif suffix in (".csv", ".tsv"):
            return []
    return sorted(found, key=by_number)


def read_folder(folder: Path, unread: list[str], notes: list[str]) -> _Arrays:
    others = other_files(folder)
    if npy_files(folder):
        if others:
            notes.append(f"Only the NPY files are read, and not {_listed(others)}.")
        return _without_tags(open_arrays(folder, unread=unread))
    files, left = {}, LIMIT_BYTES
    if len(others) > MAX_ARRAYS:
        raise InputError(f"{folder} holds over {MAX_ARRAYS:,} files. Join those of one kind into one.")
    for file in others:
        table = None if file.suffix.lower() in SUFFIXES else open_bare(file, LIMIT_BYTES)
        files[file] = {file.stem: read_bare(table)} if table else open_arrays(file, unread=unread)
        left -= sum(math.prod(each.shape) * each.dtype.itemsize for each in files[file].values())
        check_unpacked(folder, LIMIT_BYTES - left, LIMIT_BYTES)
    whole = [file for file, arrays in files.items() if _is_dataset(arrays)]
    if len(whole) == len(files) and len({frozenset(arrays) for arrays in files.values()}) == 1:
        if len(files) >= SHORTEST_SERIES and all(map(_is_one_sample, files.values())):
            notes.append(f"Each of the {len(files):,} files is a sample, in the order of their numbers.")
            samples = [{name: array.read() for name, array in each.items()} for each in files.values()]
            return dict(flatten(folder, "", samples, LIMIT_BYTES))
        if all(meaning(file.stem).role == "scene" for file in files):
            return {f"{file.stem}/{name}": each for file in files for name, each in files[file].items()}
    uses = Counter(name for arrays in files.values() for name in arrays)
    joined = {
        _name(file.stem, name, alone=len(arrays) == 1, shared=uses[name] > 1): array
        for file, arrays in files.items()
        for name, array in arrays.items()
    }
    repeated = [
        file
        for file, arrays in files.items()
        if any(uses[name] > 1 and _is_measured(name) and meaning(file.stem).role != "beam" for name in arrays)
    ]
    if whole or repeated or len(joined) < uses.total():
        raise InputError(
            f"{folder} holds {_listed(others)}, which are not the parts of one dataset. To read one, give "
            f"its path, or add --set dataset.part={(whole or repeated or others)[0].name}."
        )
    notes.append(f"The arrays of {_listed(others)} are joined, row by row.")
    return _without_tags(joined)


def _is_bare(file: Path) -> bool:
    try:
        return open_bare(file, LIMIT_BYTES) is not None
    except InputError:
        return False


def _listed(files: list[Path]) -> str:
    return ", ".join(file.name for file in files[:8]) + " ..." * (len(files) > 8)


def _role(name: str) -> str | None:
    return meaning(name.rpartition("/")[2]).role


def _is_measured(name: str) -> bool:
    return _role(name) in (*MEASURED_ROLES, "beam", "label")


def _is_dataset(arrays: _Arrays) -> bool:
    return any(map(_is_measured, arrays)) and any(_role(name) in ("position", "x", "lat") for name in arrays)


def _is_one_sample(arrays: _Arrays) -> bool:
    places = (array for name, array in arrays.items() if _role(name) in ("position", "x", "lat"))
    return all(len(long_axes(array.shape)) < 2 and math.prod(array.shape) <= 3 for array in places)


def _name(stem: str, variable: str, *, alone: bool, shared: bool) -> str:
    """A file's only variable is often `data` or `arr_0`, and then the file's name says what it is."""
    if alone and (shared or (not _role(variable) and _role(stem))):
        return stem
    return f"{stem}/{variable}" if shared else variable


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
