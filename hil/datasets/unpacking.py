"""A dataset inside an archive is read from a temporary folder, which no message mentions."""

import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from hil.datasets.dataset import Dataset
from hil.errors import InputError
from hil.files import containers, packed, workbook
from hil.files.text import open_file

LIMIT_BYTES = 8 << 30
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls")
_OTHER_SENSORS = re.compile(r"unit\d/[^/]*(camera|rgb|lidar|radar)", re.IGNORECASE)


def is_archive(path: Path) -> bool:
    """Compressed text is not one: a table is read from that as it is."""
    if path.is_dir() or path.suffix.lower() in (".npz", ".rds", ".rdata", ".rda"):
        return False
    with open_file(path, 1 << 62) as file:
        head = file.read(512)
    if packed.is_compressed(head):
        return not packed.holds_text(path)
    return head[257:262] == b"ustar" or (
        head.startswith(b"PK\x03\x04") and not workbook.is_workbook(path, head)
    )


def read_unpacked(path: Path, read: Callable[[Path], Dataset]) -> Dataset:
    with tempfile.TemporaryDirectory(prefix="hil-") as name:

        def named(text: object) -> str:
            return str(text).replace(name, str(path))

        packed.unpack(path, Path(name), LIMIT_BYTES, _is_data)
        inner = Path(name)
        while inner.is_dir() and len(entries := list(inner.iterdir())) == 1:
            inner = entries[0]
        caught: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                dataset = read(inner)
        except InputError as error:
            raise InputError(named(error)) from None
        finally:
            for text, category in dict.fromkeys((named(each.message), each.category) for each in caught):
                warnings.warn(text, category, stacklevel=3)
        return replace(dataset, source=str(path), files={}, notes=tuple(map(named, dataset.notes)))


def _is_data(name: PurePosixPath) -> bool:
    """A DeepSense download is mostly images, lidar and radar."""
    known = name.suffix.lower() in (*containers.SUFFIXES, *TABLE_SUFFIXES, ".json", ".gz", ".log", "")
    return known and not _OTHER_SENSORS.search(str(name))
