"""Ground truth of a simulation: where the UE is in each trial, and what each beam delivers there.

Only the simulated air and the scoring may hold a world. The simulator supplies it by entry point.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from hil.config.pipeline import Pipeline
from hil.datasets.dataset import Dataset
from hil.errors import InputError
from hil.exact.arrays import Complexes, Floats, Ints
from hil.files.installed import entry_points

_BLOCK = 512


@dataclass(frozen=True)
class Draws:
    """What chance decided for T trials."""

    samples: Ints
    """(T,) rows of the world's pool of channels."""
    positions_m: Floats
    """(T, 2) true positions."""
    features: Floats
    """(T, F) what the UE reports, GPS error included, in the prior's order and units."""
    snr_offset_db: Floats
    """(T,) true SNR minus the nominal one."""
    drives: Ints | None = None
    """(T,) with `in_order`: each trial's drive, counted through the run."""
    steps: Ints | None = None
    """(T,) with `in_order`: trials since the drive began."""
    times_s: Floats | None = None
    """(T,) with `in_order`: seconds since then, if the scenario has times."""
    accuracy_m: float | None = None
    """What the UE states of its GPS error."""
    widths: tuple[int, ...] = ()
    """The columns of each feature. Empty if none is an array."""


class World(Protocol):
    """A pool of channels and a seeded rule that picks one for each trial."""

    def draw(self, trials: Ints) -> Draws:
        """A trial's draw depends on the seed and its number alone."""

    def responses(self, samples: Ints) -> Complexes:
        """(T, codebook size, K): h^H f_c through the simulated array, wide beams included.

        Scaled to the pipeline's SNR reference: at an SNR of rho a pilot arrives as sqrt(rho) times this,
        plus noise of power 1. With `best-beam`, the best beam's mean power over subcarriers is 1.
        """

    def gains(self, samples: Ints) -> Floats:
        """(T, B): each beam's power over the best beam's."""


class PathResponses(NamedTuple):
    """What each of L paths delivers at one moment. Over a short time t it turns by exp(2 pi j doppler t)."""

    responses: Complexes
    """(T, L, beams, K), whose sum over the paths is on the scale of `World.responses`."""
    doppler_hz: Floats
    """(T, L), positive while the path shortens."""


class MovingWorld(World, Protocol):
    """The channel `since_s` (T,) seconds after the instant of each sample (T,).

    With `scenario.motion`, `draw` takes instants of the grid of `period_s`, and `responses` are those of the
    instant. `gains` are those of half a period later, about the middle of the time in which the beam is used.
    Without it time changes nothing, and all of a channel counts as one path.
    """

    def paths_at(self, samples: Ints, since_s: Floats, beams: Ints | None = None) -> PathResponses:
        """On `beams` (T, S), or else on the whole codebook."""

    def responses_at(self, samples: Ints, since_s: Floats, beams: Ints | None = None) -> Complexes:
        """(T, S or codebook size, K)."""

    def powers_at(self, samples: Ints, since_s: Floats, beams: Ints | None = None) -> Floats:
        """(T, S or B) mean power over the subcarriers. Times rho, it is the SNR of one pilot."""

    def files(self, trials: Ints) -> list[dict[str, str]]:
        """For each trial, the paths of its camera, radar and lidar files. They hold no ground truth."""


class TrialDraw(NamedTuple):
    """One trial's part of `Draws`."""

    samples: Ints
    """(1,)"""
    position_m: tuple[float, float]
    features: Floats
    snr_offset_db: float
    drive: int | None
    time_s: float | None
    accuracy_m: float | None
    widths: tuple[int, ...]


class TrialDraws:
    """For the live loop, which asks for one trial at a time. Drawing a block takes hardly longer."""

    def __init__(self, world: World) -> None:
        self._world, self._number = world, -1
        self._block: list[TrialDraw] = []

    def __getitem__(self, trial: int) -> TrialDraw:
        number, row = divmod(trial, _BLOCK)
        if number != self._number:
            draws = self._world.draw(np.arange(_BLOCK) + number * _BLOCK)
            features = draws.features.copy()
            features.flags.writeable = False
            drives, times_s = (
                [None] * _BLOCK if each is None else each.tolist() for each in (draws.drives, draws.times_s)
            )
            places, offsets_db = map(tuple, draws.positions_m.tolist()), draws.snr_offset_db.tolist()
            columns = draws.samples[:, None], places, features, offsets_db, drives, times_s
            self._block = [
                TrialDraw._make((*each, draws.accuracy_m, draws.widths))
                for each in zip(*columns, strict=True)
            ]
            self._number = number
        return self._block[row]


def open_world(pipeline: Pipeline, *, wide: bool = False) -> MovingWorld:
    """The world of the pipeline's test scenes. `wide` adds the codebook's wide beams to the responses."""
    world: MovingWorld = _simulator("world")(pipeline, wide=wide)
    return world


def scenario_dataset(pipeline: Pipeline) -> Dataset:
    """Every scene of the pipeline's scenario, to train on."""
    dataset: Dataset = _simulator("dataset")(pipeline)
    return dataset


def scored_dataset(world: object) -> Dataset | None:
    """The samples that a world draws from, as training would read them. Another backend's may not say."""
    samples = getattr(world, "dataset", None)
    return samples() if callable(samples) else None


def _simulator(name: str) -> Any:
    for point in entry_points(group="hil.simulator", name=name):
        return point.load()
    raise InputError("The simulator is not registered. Install the package with `pip install .`.")
