"""A table: text with any delimiter, plain or compressed, or a sheet of a workbook."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.datasets.checks.powers import agreement
from hil.datasets.checks.survey import survey_rows
from hil.datasets.columns.array_fields import ArrayFields
from hil.datasets.columns.evidence import ENOUGH_ROWS, not_powers, varies
from hil.datasets.columns.roles import header_score
from hil.datasets.columns.samples import read_samples
from hil.datasets.columns.table_fields import TableFields
from hil.datasets.columns.vocabulary import POWER_ROLES, meaning
from hil.datasets.contents import Contents, Request
from hil.errors import InputError, warn
from hil.exact.arrays import Floats
from hil.files.bare_matrix import open_bare, read_bare
from hil.files.stored import StoredArray
from hil.files.table_reader import NoHeaderError, Table

LIMIT_BYTES = 8 << 30
_FEWEST_BARE_BEAMS = 4
"""Three numbers with no header are as likely to be x, y and a beam."""
_HEADER = (
    "Add a line above the rows that names the columns: `power_db_0`, `power_db_1`, ... for powers in dB, "
    "`power_0`, ... for linear ones or `beam` for the best beam, and any of `x`, `y`, `lat`, `lon` "
    "and `scene`."
)


def recognises(path: Path) -> bool:
    return not path.is_dir()


def read(path: Path, request: Request) -> Contents:
    if (bare := open_bare(path, LIMIT_BYTES)) and not _has_header(bare, request):
        return _read_matrix(path, read_bare(bare), request)
    try:
        fields = TableFields(path, LIMIT_BYTES, request.settings.columns, request.settings.part)
    except InputError as error:
        if isinstance(error.__context__, NoHeaderError):
            raise InputError(f"{error.__context__}, and no header was found. {_HEADER}") from None
        raise
    return read_samples(fields, request)


def _has_header(bare: Table, request: Request) -> bool:
    """It may be pandas' 0, 1, 2, ..., lie below a title of numbers, or be a comment that fits the rows."""
    try:
        table = Table(bare.path, LIMIT_BYTES, lambda names: header_score(names, request.settings.columns))
    except NoHeaderError:
        return False
    return table.header_line > bare.header_line or len(table.names) >= len(bare.names) - 1


def _read_matrix(path: Path, matrix: StoredArray, request: Request) -> Contents:
    """Numbers with no header can only be powers, and the file's name may give their kind and unit."""
    rows, columns = matrix.shape
    stem = path.name.partition(".")[0]
    named = meaning(stem).role in POWER_ROLES
    if request.settings.axes is None:
        if fault := _not_only_powers(matrix.read(survey_rows(rows))):
            raise InputError(f"{path} has no header, and its columns {fault}. {_HEADER}")
        if rows >= columns / 2:  # a wider one is warned of as any array is
            warn(
                f"{path} has no header, and is read as {rows:,} samples of the powers of {columns} beams. If "
                f"that is right, dataset.axes=sample,beam confirms it. If not: {_HEADER}"
            )
    contents = read_samples(ArrayFields(str(path), {stem if named else "pwr": matrix}, request), request)
    return replace(contents, read_as={"powers": f"all {columns} columns"})


def _not_only_powers(values: Floats) -> str | None:
    """Positions, times or labels beside the powers would pass for beams."""
    if values.shape[1] < _FEWEST_BARE_BEAMS:
        return "are too few to be taken for beams"
    values = np.where(np.isfinite(values), values, np.nan)
    steps = np.diff(values[0])
    if steps[0] and np.abs(steps - steps[0]).max() < 0.01 * abs(steps[0]):
        return "begin with a row of evenly spaced numbers, such as angles, which must go"
    for labels, powers in ((values[:, 0], values[:, 1:]), (values[:, -1], values[:, :-1])):
        if len(values) >= ENOUGH_ROWS and varies(labels) and agreement(powers, labels, None, 1) > 0.8:
            return "include one with the number of the best beam"
    moving = values[:, [varies(column) for column in values.T]]
    if (fault := not_powers(values)) or not moving.size:
        return fault or "never change"
    low, high = np.fmin.reduce(moving), np.fmax.reduce(moving)
    whole = (np.isnan(moving) | (moving == np.rint(moving))).all(axis=0)
    odd = (low > np.median(high)) | (high < np.median(low)) | (whole & (whole.mean() < 0.5))
    odd |= (low < -1) & (np.median(low) >= 0) & (np.median(high) <= 1)
    odd |= (high > 0) & (np.median(high) < -30)
    return "are not alike in kind" if odd.any() and len(values) >= ENOUGH_ROWS else None
