"""A UE that stays at one place, or is moved from one listed place to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.config.dataset import ColumnNames
from hil.config.positions import PositionSettings
from hil.datasets.checks.positions import check_positions
from hil.datasets.columns.fields import Texts
from hil.datasets.columns.position import PositionColumns, find_position
from hil.datasets.columns.side import side_information
from hil.datasets.columns.table_fields import TableFields
from hil.datasets.columns.times import find_times
from hil.datasets.whole_features import numbered_series
from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.files.spelling import fold, nearest, quote, tidy
from hil.radio.interfaces import Fix
from hil.radio.positions.accuracy import read_accuracy
from hil.radio.positions.features import FeatureLayout
from hil.radio.positions.prompt import wait_for_enter

LIMIT_BYTES = 64 << 20
_MAX_TRIALS = 10**9
_NAMES = ("name", "label", "waypoint", "point", "id")


@dataclass(frozen=True)
class Waypoints:
    fields: TableFields
    position: PositionColumns
    columns: dict[str, Floats]
    """The other columns that hold numbers."""
    names: Texts | None
    ends: Ints
    """For each waypoint, the first trial that is not at it or before it."""

    @property
    def trials(self) -> int:
        return int(self.ends[-1])

    def describe(self, index: int) -> str:
        a, b = self.position.values[index]
        where = f"lat {a:.7f}, lon {b:.7f}" if self.position.geographic else f"x {a:.10g} m, y {b:.10g} m"
        name = tidy(self.names.distinct[self.names.rows[index]]) if self.names else ""
        return f"waypoint {index + 1} of {len(self.ends)}{f', {quote(name)}' if name else ''} ({where})"


def read_waypoints(settings: PositionSettings) -> Waypoints:
    """A bad row is an error, since leaving it out would put every later trial at the wrong place."""
    assert settings.waypoints is not None
    path = Path(settings.waypoints)
    fields = TableFields(path, LIMIT_BYTES, ColumnNames())
    if not fields.rows:
        raise InputError(f"{path} has no waypoints. Add a row for each, under the header.")
    position, place = find_position(fields, has_settings=False), fields.place
    if position is None:
        raise InputError(
            f"{path} has the columns {fields.roles.listed(list(fields.shapes))}, but no position. It needs "
            "`x` and `y` (metres), or `lat` and `lon` (degrees)."
        )
    for cause, rows in check_positions(position.values, position.geographic, place).items():
        if rows.any():
            raise InputError(f"{place(int(rows.argmax()))}: {cause}. Correct this waypoint, or remove it.")
    counted = fields.single("trials")[:1]
    trials = fields.numbers(counted[0]) if counted else np.full(fields.rows, np.nan)
    trials = np.where(np.isnan(trials), settings.trials_per_waypoint, trials)
    if (wrong := (trials < 0) | (trials > _MAX_TRIALS) | (trials != np.rint(trials))).any():
        row = int(wrong.argmax())
        raise InputError(f"{place(row)}: `trials` is {trials[row]:g}. Write a whole number; 0 skips the row.")
    if not trials.any():
        raise InputError(f"{path}: `trials` is 0 in every row. Give at least one waypoint a trial.")
    others = [name for name in fields.shapes if name not in (*position.names, *counted)]
    if not counted and (near := nearest("trials", set(others) - {"trial"})):
        raise InputError(
            f"{path}: is {quote(near)} the number of trials? Call it `trials`, or something else."
        )
    named = [name for name in _NAMES if name in others] or [name for name in others if name.endswith("name")]
    names = fields.texts(named[0]) if named else None
    return Waypoints(
        fields, position, side_information(fields, others, [])[0], names, np.cumsum(trials.astype(np.int64))
    )


class FixedLocator:
    def __init__(self, settings: PositionSettings, features: Sequence[str]) -> None:
        layout = FeatureLayout(settings, features, (), "a fixed position")
        self._fix = layout.fix(settings.position, settings.geographic, {})

    def locate(self, trial: int) -> Fix:
        return self._fix


class WaypointLocator:
    """The waypoint follows from the trial's number, so a resumed run asks for the right one."""

    def __init__(self, settings: PositionSettings, features: Sequence[str]) -> None:
        self._settings, self._waypoints = settings, read_waypoints(settings)
        self._at: int | None = None
        fields, columns = self._waypoints.fields, self._waypoints.columns
        series = numbered_series(fields.shapes)
        wanted = [fold(name) for name in features]
        for name in (part for whole in wanted for part in series.get(whole, [whole])):
            if name != "position" and fields.shapes.get(name) == ():
                gaps = ~np.isfinite(fields.numbers(name))  # which refuses text
                if (name in columns or name not in wanted) and gaps.any():
                    raise InputError(f"{fields.place(int(gaps.argmax()))}: `{name}` needs a value.")
        self._layout = FeatureLayout(settings, features, columns, fields.source)
        self._accuracy_m = read_accuracy(fields)
        drives = fields.single("scene")
        self._drives = fields.texts(drives[0]).rows if drives else None
        self._times_s = found[1] if (found := find_times(fields)) else np.full(fields.rows, np.nan)

    def locate(self, trial: int) -> Fix:
        waypoints, position = self._waypoints, self._waypoints.position
        if trial >= waypoints.trials:
            raise InputError(
                f"{waypoints.fields.source} covers {waypoints.trials:,} trials, and all are done. Stop there "
                f"with --trials {waypoints.trials}, add waypoints, or raise positions.trials_per_waypoint."
            )
        index = int(np.searchsorted(waypoints.ends, trial, side="right"))
        if self._settings.prompt and index != self._at:
            wait_for_enter(f"Move the UE to {waypoints.describe(index)}", self._settings.prompt_timeout_s)
        self._at = index
        columns = {name: float(values[index]) for name, values in waypoints.columns.items()}
        place, accuracy_m = tuple(position.values[index].tolist()), float(self._accuracy_m[index])
        fix = self._layout.fix(place, position.geographic, columns, accuracy_m)
        drive = None if self._drives is None else int(self._drives[index])
        return replace(
            fix,
            drive=drive,
            time_s=float(self._times_s[index]) if np.isfinite(self._times_s[index]) else None,
        )
