"""A UE that is moved from one listed place to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.config.positions import PositionSettings
from hil.datasets.checks.positions import check_positions
from hil.datasets.located_table import Located, open_table, read_located
from hil.errors import InputError
from hil.exact.arrays import Ints
from hil.files.spelling import fold, quote
from hil.radio.interfaces import Fix
from hil.radio.positions.features import FeatureLayout
from hil.radio.positions.prompt import wait_for_enter

LIMIT_BYTES = 64 << 20
_MAX_TRIALS = 10**9
_NAMES = ("name", "label", "waypoint")


@dataclass(frozen=True)
class Waypoints:
    path: Path
    table: Located
    ends: Ints
    """For each waypoint, the first trial that is not at it or before it."""

    @property
    def trials(self) -> int:
        return int(self.ends[-1])

    def describe(self, index: int) -> str:
        a, b = self.table.positions[index]
        where = f"lat {a:.7f}, lon {b:.7f}" if self.table.geographic else f"x {a:.10g} m, y {b:.10g} m"
        name = self.table.group_names[self.table.group_rows[index]] if self.table.group_names else ""
        return f"waypoint {index + 1} of {len(self.ends)}{f', {quote(name)}' if name else ''} ({where})"


def read_waypoints(settings: PositionSettings) -> Waypoints:
    """A bad row is an error, since leaving it out would put every later trial at the wrong place."""
    assert settings.waypoints is not None
    path = Path(settings.waypoints)
    table = open_table(path, LIMIT_BYTES)
    name = next((table.names.index(name) for name in _NAMES if name in table.names), None)
    counted = [table.names.index("trials")] if "trials" in table.names else []
    found = read_located(table, group=name, skip=counted)
    if not len(found.lines):
        raise InputError(f"{path} has no waypoints. Add a row for each, under the header.")

    def place(row: int) -> str:
        return f"{path}, line {found.lines[row]}"

    for cause, rows in check_positions(found.positions, found.geographic, place).items():
        if rows.any():
            raise InputError(f"{place(int(rows.argmax()))}: {cause}. Correct this waypoint, or remove it.")
    trials = (
        np.concatenate([table.numbers(*block, counted) for block in table.blocks()]) if counted else np.nan
    )
    trials = np.where(np.isnan(trials), settings.trials_per_waypoint, trials).ravel() * np.ones(
        len(found.lines)
    )
    if (wrong := (trials < 0) | (trials > _MAX_TRIALS) | (trials != np.rint(trials))).any():
        row = int(wrong.argmax())
        raise InputError(f"{place(row)}: `trials` is {trials[row]:g}. Write a whole number; 0 skips the row.")
    if not trials.any():
        raise InputError(f"{path}: `trials` is 0 in every row. Give at least one waypoint a trial.")
    return Waypoints(path, found, np.cumsum(trials.astype(np.int64)))


class WaypointLocator:
    """The waypoint follows from the trial's number, so a resumed run asks for the right one."""

    def __init__(self, settings: PositionSettings, features: Sequence[str]) -> None:
        self._settings, self._waypoints = settings, read_waypoints(settings)
        self._at: int | None = None
        path, table = self._waypoints.path, self._waypoints.table
        for name in map(fold, features):
            if name in table.text_columns:
                raise InputError(table.text_columns[name])
            if name in table.columns and (gaps := ~np.isfinite(table.columns[name])).any():
                raise InputError(f"{path}, line {table.lines[gaps.argmax()]}: `{name}` needs a value.")
        self._layout = FeatureLayout(settings, features, table.columns, str(path))

    def locate(self, trial: int) -> Fix:
        waypoints, table = self._waypoints, self._waypoints.table
        if trial >= waypoints.trials:
            raise InputError(
                f"{waypoints.path} covers {waypoints.trials:,} trials, and all are done. Stop there with "
                f"--trials {waypoints.trials}, add waypoints, or raise positions.trials_per_waypoint."
            )
        index = int(np.searchsorted(waypoints.ends, trial, side="right"))
        if self._settings.prompt and index != self._at:
            wait_for_enter(f"Move the UE to {waypoints.describe(index)}", self._settings.prompt_timeout_s)
        self._at = index
        columns = {name: float(values[index]) for name, values in table.columns.items()}
        return self._layout.fix(tuple(table.positions[index].tolist()), table.geographic, columns)
