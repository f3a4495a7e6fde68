"""A table: text with any delimiter, plain or compressed, or a sheet of a workbook."""

from pathlib import Path

from hil.datasets.columns.samples import read_samples
from hil.datasets.columns.table_fields import TableFields
from hil.datasets.contents import Contents, Request

LIMIT_BYTES = 8 << 30


def recognises(path: Path) -> bool:
    return not path.is_dir()


def read(path: Path, request: Request) -> Contents:
    return read_samples(
        TableFields(path, LIMIT_BYTES, request.settings.columns, request.settings.part), request
    )
