"""The one form that every reader returns."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays.codebook import Codebook
from hil.config.array import ArraySettings
from hil.config.dataset import DatasetSettings
from hil.datasets import geo
from hil.datasets.moving_paths import NO_PATHS, MovingPaths
from hil.datasets.scenes import deal, first_test_scene
from hil.errors import HilWarning, InputError
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.files.display import html_table
from hil.files.spelling import fold, suggest

ONE_SCENE = (
    "has a single scene, so a fixed random fifth of its rows tests and the rest train. Neighbours then fall "
    "on both sides, which flatters a prior; for a fair test, number each pass or day as a `scene`, or set "
    "dataset.split=in-order."
)
_BLOCK_VALUES = 1 << 17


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

    def __len__(self) -> int:
        return len(self.positions)

    def _repr_html_(self) -> str:
        held = next(kind for kind in ("channels", "powers", "labels") if getattr(self, kind) is not None)
        rows = {"samples": len(self), "holds": held, "beams": self.beams, "features": list(self.columns)}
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
        for name, values in self.columns.items():
            if fold(name) in map(fold, features) and (gaps := kept & ~np.isfinite(values)).any():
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
        """(M, F) side information. `position` stands for two columns, in the dataset's own units."""
        columns = {fold(name): values for name, values in self.columns.items()} | {"position": self.positions}
        if not self.located and len(names) > 1 and "position" in map(fold, names):
            raise InputError(f"{self.source} has no positions. Leave `position` out of the features.")
        for name in names:
            if fold(name) not in columns:
                raise InputError(
                    f"{self.source} has no numeric column `{name}`. {suggest(name, columns)} "
                    "`hil data` lists the columns, and says why any was left aside."
                )
            if missing := np.count_nonzero(~np.isfinite(columns[fold(name)])):
                raise InputError(
                    f"{self.source}: `{name}` has no value in {missing:,} of {len(self):,} rows. "
                    "Fill those in or remove them, or leave this feature out."
                )
        return np.column_stack([np.empty((len(self), 0)), *(columns[fold(name)] for name in names)])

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
