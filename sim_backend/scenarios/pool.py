"""What every scenario offers to the world."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hil.arrays.codebook import Codebook
from hil.datasets.dataset import Dataset
from hil.datasets.whole_features import numbered_series
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints

SCENES = 100
"""Scenes of a built-in scenario. As in a dataset, the first 80% train and the rest test."""
SCENES_BY_USE = {"training": range(SCENES * 4 // 5), "test": range(SCENES * 4 // 5, SCENES)}


class SamplePool(ABC):
    """M samples, each a place and the channel there. `turn_deg` says how far the mast has been turned."""

    name: str
    positions_m: Floats
    """(M, 2)."""
    dataset: Dataset | None = None
    """What it replays, if it is not built in."""

    def pick(self, chances: Floats) -> Ints:
        """A sample for each uniform number."""
        return (chances * len(self.positions_m)).astype(np.int64)

    def drives(self) -> tuple[Ints, Floats | None]:
        """(M,) each sample's scene, and its time if that is known. A scene's samples are in order."""
        raise InputError(
            f"--in-order plays drives, and the users of the {self.name} scenario stand at unrelated places. "
            "Use the pipeline `drive` or a dataset of drives, or leave out --in-order."
        )

    def features(self, names: Sequence[str], turn_deg: float) -> Floats:
        """(M, F) side information, free of GPS error."""
        return np.hstack([np.empty((len(self.positions_m), 0)), *self._named(names, turn_deg)])

    def widths(self, names: Sequence[str]) -> tuple[int, ...]:
        """How many of the columns of `features` each name stands for."""
        return tuple(part.shape[1] for part in self._named(names, 0.0))

    def files(self, samples: Ints) -> list[dict[str, str]]:
        """The sensors' files of each sample, by column."""
        return (
            self.dataset.row_files(samples) if self.dataset and self.dataset.files else [{} for _ in samples]
        )

    def _named(self, names: Sequence[str], turn_deg: float) -> list[Floats]:
        columns = self.columns(turn_deg) if set(names) - {"position"} else {}
        offered = {name: [name] for name in columns} | numbered_series(columns)
        for name in names:
            if name != "position" and name not in offered:
                raise InputError(
                    f"prior.features: the {self.name} scenario has no feature {name!r}. "
                    f"Choose from: {', '.join(['position', *offered])}."
                )
        return [
            self.positions_m
            if name == "position"
            else np.column_stack([columns[each] for each in offered[name]])
            for name in names
        ]

    def columns(self, turn_deg: float) -> dict[str, Floats]:
        """Side information other than the position, each (M,)."""
        return {}

    def displace(self, positions: Floats, offsets_m: Floats) -> Floats:
        """Move positions (T, 2), given in the units of the `position` feature."""
        return positions + offsets_m


class ChannelPool(SamplePool):
    """A pool that knows the channel at each element, so that it can serve any weights."""

    @abstractmethod
    def channels(self, samples: Ints, turn_deg: float) -> Complexes:
        """(T, N, K) at any scale."""


class BeamPool(SamplePool):
    """A pool that knows only what each beam of the codebook delivered."""

    @abstractmethod
    def responses(self, samples: Ints, turn_deg: float) -> Complexes:
        """(T, B, 1) at any scale."""


def turn_channels(channels: Complexes, codebook: Codebook, turn_deg: float) -> Complexes:
    """Turn the mast when the paths are not known: every path moves as far as one at broadside would."""
    if not turn_deg:
        return channels
    if not codebook.base_station.has_weights:
        raise _cannot_turn("measured patterns and no paths")
    columns = np.arange(codebook.antennas) % codebook.elements
    return maths.multiply(channels, maths.phasor(-columns * _phase_step(codebook, turn_deg))[:, None])


def turn_responses(responses: Complexes, codebook: Codebook, turn_deg: float) -> Complexes:
    """The same for (T, B, K) responses, to the nearest whole beam along each row of the codebook."""
    if turn_deg and not codebook.base_station.is_dft:
        raise _cannot_turn("only the powers of your own beams")
    columns = codebook.base_station.grid[1]
    grid = responses.reshape(len(responses), responses.shape[1] // columns, columns, responses.shape[2])
    return np.roll(grid, round(columns * _phase_step(codebook, turn_deg)), axis=2).reshape(responses.shape)


def _cannot_turn(known: str) -> InputError:
    return InputError(
        f"scenario.change turns the mast, which cannot be worked out from {known}. Remove it, or use a "
        "scenario with paths, such as street."
    )


def _phase_step(codebook: Codebook, turn_deg: float) -> float:
    return codebook.spacing * float(maths.phasor(turn_deg / 360).imag)


Pool = SamplePool  # its name in release 0.1.0
