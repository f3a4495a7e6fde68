"""The one form that every reader returns."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.arrays.codebook import Codebook
from hil.config.array import ArraySettings
from hil.config.dataset import DatasetSettings
from hil.datasets import geo
from hil.datasets.moving_paths import NO_PATHS, MovingPaths
from hil.datasets.scenes import deal, first_test_scene
from hil.datasets.whole_features import POSITION, numbered_series, stem_and_number
from hil.errors import HilWarning, InputError
from hil.exact import maths
from hil.exact.arrays import Bools, Complexes, Floats, Ints
from hil.files.display import html_table
from hil.files.spelling import fold, suggest
from hil.files.table_reader import column_name

ONE_SCENE = (
    "has a single scene, so a fixed random fifth of its rows tests and the rest train. Neighbours then fall "
    "on both sides, which flatters a prior; for a fair test, number each pass or day as a `scene`, or set "
    "dataset.split=in-order."
)
_BLOCK_VALUES = 1 << 17
_MOST_SUGGESTED = 64


@dataclass(frozen=True)
class Dataset:
    """M usable samples. Exactly one of `channels`, `powers` and `labels` is set."""

    source: str
    """The path or scenario name, for messages."""
    positions: Floats
    """(M, 2): x and y in metres, or latitude and longitude in degrees if `geographic`."""
    scenes: Ints
    """(M,) scene numbers from 0, in the order of the data."""
    beams: int
    geographic: bool = False
    channels: Complexes | None = None
    """(M, N, K): h for each element and subcarrier. A pilot on beam c arrives as h^H f_c."""
    powers: Floats | None = None
    """(M, B) linear power of each beam."""
    labels: Ints | None = None
    """(M,) the best beam."""
    columns: Mapping[str, Floats] = field(default_factory=dict)
    """Other named numeric side information, each (M,)."""
    dropped: Mapping[str, int] = field(default_factory=dict)
    """Rows left out, counted by cause."""
    settings: DatasetSettings = field(default_factory=DatasetSettings)
    """As asked for, with the reader's own choices (rotation, sets) filled in. A model records these."""
    array: ArraySettings | None = None
    """The array that was asked for; if its size was unset, with the size that the file dictates."""
    notes: tuple[str, ...] = ()
    """What the reader chose or left aside, in sentences for the user."""
    dealt: bool = False
    """The data has one scene, and `scenes` holds random groups that stand in for scenes."""
    test_from: int | None = None
    """The first test scene, counted before any row was left out. Unset, it follows from `scenes`."""
    origin: tuple[float, float] | None = None
    """The latitude and longitude from which `positions_m` counts. Unset, the first sample's."""
    located: bool = True
    """False if the data has no positions. `positions` is then all 0."""
    times_s: Floats | None = None
    """(M,) when each sample was taken, from any origin; NaN where unknown. Rows keep the file's order."""
    ordered: bool | None = None
    """Whether the rows of a scene follow each other in time, if the format says."""
    read_as: Mapping[str, str] = field(default_factory=dict)
    """For each role, such as "position" or "scene", the columns or arrays that fill it."""
    unused: tuple[str, ...] = ()
    """Columns or arrays that have no role and are not side information."""
    unheard: int = 0
    """Samples that were kept although some of their beams have no reading. Those beams have no power."""
    ue_array: ArraySettings | None = None
    """If set, `beams` counts pairs, and channels and powers have the UE's axis folded into the next."""
    paths: MovingPaths | None = None
    """What `channels` are made of, if the data gives the Doppler shifts of its paths."""
    still_because: str = NO_PATHS
    """The reason to give if it does not move."""
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Side information that is too wide for `columns` or has more axes, each flattened to (M, W)."""
    files: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """(M,) paths of each camera's, radar's or lidar's files, "" where there is none. None holds powers."""

    def __len__(self) -> int:
        return len(self.positions)

    def _repr_html_(self) -> str:
        held = next(kind for kind in ("channels", "powers", "labels") if getattr(self, kind) is not None)
        rows = {
            "samples": len(self),
            "holds": held,
            "beams": self.beams,
            "features": list(self.offered_features()),
        }
        return html_table(self.source, (rows | {"dropped": self.dropped or "none"}).items())

    def select(self, rows: ArrayLike | slice) -> "Dataset":
        """The samples picked by a mask, a list of rows or a slice. A slice shares this one's memory."""
        index: Any = rows if isinstance(rows, slice) else np.asarray(rows)
        return replace(
            self,
            positions=self.positions[index],
            scenes=self.scenes[index],
            channels=None if self.channels is None else self.channels[index],
            powers=None if self.powers is None else self.powers[index],
            labels=None if self.labels is None else self.labels[index],
            columns={name: values[index] for name, values in self.columns.items()},
            arrays={name: values[index] for name, values in self.arrays.items()},
            files={name: paths[index] for name, paths in self.files.items()},
            times_s=None if self.times_s is None else self.times_s[index],
            paths=None if self.paths is None else self.paths.select(index),
            test_from=None,
            origin=self._origin() if self.geographic else None,
        )

    @property
    def moves(self) -> bool:
        return self.paths is not None and bool(self.paths.doppler_hz.any())

    def moving_paths(self) -> MovingPaths:
        """`paths`, or an error that says why this data cannot move."""
        if self.paths is None or not self.moves:
            raise InputError(
                f"scenario.motion is on, but {self.source} cannot move: {self.still_because}. Turn it off, "
                "or use the pipeline `drive` or ray-traced data with velocities, as from hil.from_sionna."
            )
        return self.paths

    def having(self, features: Sequence[str]) -> "Dataset":
        """The samples that have a value for each of these features. The others are counted as dropped."""
        kept, dropped = np.ones(len(self), dtype=bool), dict(self.dropped)
        wanted = set(map(fold, features)) - {POSITION}
        for name, parts in self._by_name().items() if wanted else ():
            if name in wanted and (gaps := kept & _gaps(parts)).any():
                kept &= ~gaps
                dropped[f"no {name}"] = count = int(gaps.sum())
                if not kept.any():
                    raise InputError(f"{self.source}: no sample has a value for `{name}`. Leave it out.")
                message = f"{self.source}: left out {count:,} row{'s' * (count > 1)} with no `{name}`."
                warnings.warn(message, HilWarning, stacklevel=2)
        return self if kept.all() else replace(self.select(kept), dropped=dropped, test_from=self.test_from)

    def split(self) -> tuple["Dataset", "Dataset"]:
        """The first 80% of scenes, rounded down, and the rest. Split the first again to validate."""
        if len(self) < 2:
            raise InputError(f"{self.source} has too few usable samples to train on some and test on others.")
        if self.test_from is None and self.scenes.min() == self.scenes.max():
            return replace(self, scenes=deal(len(self))).split()
        if self.dealt and self.test_from is not None:
            warnings.warn(f"{self.source} {ONE_SCENE}", HilWarning, stacklevel=2)
        training = self.scenes < (first_test_scene(self.scenes) if self.test_from is None else self.test_from)
        count = int(training.sum())
        if count in (0, len(self)):
            part = "test" if count else "training"
            raise InputError(f"{self.source} has no usable sample in its {part} scenes. See `hil data`.")
        if training[:count].all():  # the usual order, which needs no copy
            return self.select(slice(count)), self.select(slice(count, None))
        return self.select(training), self.select(~training)

    def features(self, names: Sequence[str]) -> Floats:
        """(M, F) side information. `position` stands for two columns, in the dataset's own units, and the
        name of an array or of numbered columns for all of theirs."""
        if not self.located and len(names) > 1 and POSITION in map(fold, names):
            raise InputError(f"{self.source} has no positions. Leave `position` out of the features.")
        parts = self._parts(names)
        for name, own in zip(names, parts, strict=True):
            if missing := np.count_nonzero(_gaps(own)):
                raise InputError(
                    f"{self.source}: `{name}` has no value in {missing:,} of {len(self):,} rows. "
                    "Fill those in or remove them, or leave this feature out."
                )
        return np.hstack([np.empty((len(self), 0)), *itertools.chain(*parts)])

    def widths(self, names: Sequence[str]) -> tuple[int, ...]:
        """How many of the columns of `features` each name stands for."""
        return tuple(sum(part.shape[1] for part in own) for own in self._parts(names))

    def offered_features(self) -> dict[str, int]:
        """The width of each feature but the position, with numbered columns under their common name."""
        series = numbered_series([*self.columns, *self.arrays])
        stems = {name: stem for stem, members in series.items() for name in members}
        offered: dict[str, int] = {}
        for name, width in (
            dict.fromkeys(self.columns, 1) | {n: a.shape[1] for n, a in self.arrays.items()}
        ).items():
            offered[stems.get(name, name)] = offered.get(stems.get(name, name), 0) + width
        return offered

    def row_files(self, rows: Iterable[int]) -> list[dict[str, str]]:
        """For each of these rows, the paths of those of its sensors' files that exist, by column."""
        return [{name: str(paths[row]) for name, paths in self.files.items() if paths[row]} for row in rows]

    def _by_name(self) -> dict[str, list[NDArray[Any]]]:
        """The (M, W) parts of every feature."""
        named = {fold(name): [values[:, None]] for name, values in self.columns.items()}
        named |= {fold(name): [values] for name, values in self.arrays.items()}
        named |= {stem: [named[name][0] for name in names] for stem, names in numbered_series(named).items()}
        return named | {POSITION: [self.positions]}

    def _parts(self, names: Sequence[str]) -> list[list[NDArray[Any]]]:
        named = self._by_name()
        for name in names:
            if fold(name) not in named:
                known = [*self.offered_features(), POSITION] if len(named) > _MOST_SUGGESTED else named
                raise InputError(
                    f"{self.source} has no numeric column `{name}`. "
                    f"{suggest(name, known)} "
                    "`hil data` lists the columns, and says why any was left aside."
                )
            for unused in self.unused if len(named[fold(name)]) > 1 else ():
                if (found := stem_and_number(column_name(unused))) and found[0] == fold(name):
                    raise InputError(
                        f"{self.source}: `{unused}` belongs to the feature `{name}`, but is empty or not "
                        "numbers. Correct that column, or remove it."
                    )
        return [named[fold(name)] for name in names]

    def positions_m(self) -> Floats:
        """(M, 2) x and y; for geographic data, east and north of `origin`."""
        return geo.to_metres(self.positions, self._origin()) if self.geographic else self.positions

    def beam_powers(self, codebook: Codebook) -> Floats:
        """(M, B) power of each narrow beam, averaged over subcarriers. A label counts as 1 among zeros."""
        self._check(codebook)
        if self.powers is not None:
            return self.powers
        powers = np.zeros((len(self), codebook.beams))
        if self.labels is not None:
            powers[np.arange(len(self)), self.labels] = 1
            return powers
        for rows in self._blocks():
            powers[rows] = self._channel_powers(rows, codebook)
        return powers

    def best_beams(self, codebook: Codebook) -> Ints:
        """(M,) the strongest beam; among equals, the first."""
        self._check(codebook)
        if self.labels is not None:
            return self.labels
        if self.powers is not None:
            return self.powers.argmax(axis=1)
        best = np.empty(len(self), dtype=np.int64)
        for rows in self._blocks():
            best[rows] = self._channel_powers(rows, codebook).argmax(axis=1)
        return best

    def _origin(self) -> tuple[float, float]:
        latitude, longitude = self.origin or self.positions[:1].ravel().tolist() or (0.0, 0.0)
        return latitude, longitude

    def _blocks(self) -> list[slice]:
        assert self.channels is not None
        step = max(1, _BLOCK_VALUES // (max(self.channels.shape[1], self.beams) * self.channels.shape[2]))
        return [slice(start, start + step) for start in range(0, len(self), step)]

    def _channel_powers(self, rows: slice, codebook: Codebook) -> Floats:
        assert self.channels is not None
        powers = maths.power(codebook.respond(self.channels[rows])[:, : codebook.beams])
        # A running sum has one order on every CPU; a reduction need not.
        return np.cumsum(powers, axis=2)[:, :, -1] / powers.shape[2]

    def _check(self, codebook: Codebook) -> None:
        if self.channels is not None:
            held, offered, what = self.channels.shape[1], codebook.antennas, "elements"
        elif self.labels is not None:
            held = max(int(self.labels.max(initial=0)) + 1, codebook.beams)
            offered, what = codebook.beams, "or more beams"
        else:
            held, offered, what = self.beams, codebook.beams, "beams"
        if held != offered:
            raise InputError(
                f"{self.source} has {held} {what}, but the array has {offered}. "
                "Set "
                f"{'array.elements, array.rows and array.oversampling' if codebook.is_dft else 'the arrays'} "
                "to match the data."
            )


def _gaps(parts: Sequence[NDArray[Any]]) -> Bools:
    """(M,) the rows in which any of these (M, W) values is missing."""
    return np.any([~np.isfinite(part).all(axis=1) for part in parts], axis=0)
