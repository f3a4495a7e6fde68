"""What a reader is asked for, and what it hands back for checking."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from hil.config.array import ArraySettings
from hil.config.dataset import DatasetSettings
from hil.datasets.moving_paths import NO_PATHS, MovingPaths
from hil.exact.arrays import Bools, Floats

MAX_ROWS = 20_000_000
Kind = Literal["channels", "powers", "powers_db", "losses_db", "amplitudes", "labels"]
ELSEWHERE = "another site"
"""The cause under which `Contents.elsewhere` is dropped."""
FOLD = "hil_fold"
"""The column in which a converted dataset keeps its split."""


@dataclass(frozen=True)
class Request:
    array: ArraySettings
    settings: DatasetSettings
    frequencies_hz: tuple[float, ...]
    """Offsets from the carrier at which channels are wanted."""
    ue_array: ArraySettings | None = None
    """Unset, the UE has one antenna."""
    features: tuple[str, ...] = ()
    """Names that are wanted as side information, and so are not the measurement."""


@dataclass(frozen=True)
class Contents:
    """All R rows of a file, unchecked. The bulk is read later, and only for the rows that are wanted."""

    positions: Floats
    """(R, 2), NaN where missing."""
    kind: Kind
    shape: tuple[int, ...]
    """Of one row's values: (N, K) for channels, (B,) for powers, () for labels."""
    values: Callable[[Bools], NDArray[Any]]
    """Takes a mask over the rows. Returns a new array with those rows' values, NaN where missing."""
    place: Callable[[int], str]
    """Names a row for a message, such as "data.csv, line 12"."""
    geographic: bool = False
    scenes: Floats | None = None
    """(R,) numbers that rise from one scene to the next, NaN where missing."""
    columns: Mapping[str, Floats] = field(default_factory=dict)
    settings: DatasetSettings | None = None
    """The request's settings, if the reader filled any in."""
    notes: Sequence[str] = ()
    located: bool = True
    """False if the data has no positions. `positions` is then all 0."""
    times_s: Floats | None = None
    """(R,) from any origin, NaN where missing."""
    ordered: bool | None = None
    """Whether the rows of a scene follow each other in time, if the format says."""
    read_as: Mapping[str, str] = field(default_factory=dict)
    """For each role, such as "position" or "scene", the columns that fill it."""
    unused: Sequence[str] = ()
    """Columns that have no role and are not side information."""
    labels: Floats | None = None
    """(R,) the best beam by the file's own account, to check its powers against."""
    label_doubt: str | None = None
    """If the labels ought to pick the strongest beam, the advice for when they do not."""
    beam_ids: Sequence[float] | None = None
    """The file's number for each beam, if it numbers them."""
    unit_stated: bool = True
    """False if `kind` is only the likelier of linear and dB, so that the values may overrule it."""
    ue_size: int = 1
    """The UE's antennas or beams. They are folded into the first axis of `shape`, as its slower part."""
    traced: bool = False
    """Whether the channels are made from rays, for the arrays of the request."""
    folds: Floats | None = None
    """(R,) scenes or their stand-ins, with 0 for the first that tests, if the file keeps a split."""
    elsewhere: Bools | None = None
    """(R,) the rows of other sites than `dataset.site`."""
    array: ArraySettings | None = None
    """The array that traced channels are made for, if the file completes the request's."""
    paths: Callable[[Bools], MovingPaths] | None = None
    """Takes a mask over the rows, like `values`. Set if the file says how its channels move."""
    still_because: str = NO_PATHS
    """The reason to give if it has no `paths`, or none with a Doppler shift."""
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    files: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """These two are as in `Dataset`, for all R rows."""
