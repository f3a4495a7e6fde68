"""The results of a sweep, and their stored form: `sweep.json` in the sweep's folder.

Intervals are 95% confidence intervals, as (low, high).
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from hil.engine.measures import ConfidenceBin, Difference, Interval, PublishedMeasures, Window
from hil.errors import InputError

VERSION = 1
RESULTS_FILE = "sweep.json"
AXES = (
    "snr_db",
    "budget",
    "elements",
    "gps_error_m",
    "snr_spread_db",
    "train_share",
    "speed_kmh",
    "period_s",
    "variant",
    "policy",
)
"""The fields of a row that say what was run."""
MODEL_FIELDS = ("model", "model_id", "trained_on", "trained_samples")
"""Those that say which model it used. They are empty for a table, and as 0.2.0 stored a sweep."""

_MAX_BYTES = 1 << 28

Stored = TypeVar("Stored")


@dataclass(frozen=True)
class SweepRow(PublishedMeasures):
    """One policy and variant at one point of the grid."""

    policy: str
    variant: str
    """Empty if the sweep has no variants."""
    snr_db: float
    budget: int
    elements: int
    gps_error_m: float
    snr_spread_db: float
    train_share: float
    trials: int
    """Scored trials."""
    failed: int
    """Trials that the live loop could not finish or score."""
    mean_gain: float
    mean_gain_ci: Interval
    loss_db: float
    """The mean gain as a loss in dB."""
    loss_db_ci: Interval
    miss_rate: float
    miss_rate_ci: Interval
    selection_miss_rate: float
    """Misses in which the best beam was never probed."""
    selection_miss_rate_ci: Interval
    determination_miss_rate: float
    """Misses in which it was probed, and lost."""
    determination_miss_rate_ci: Interval
    within_1db: float
    within_1db_ci: Interval
    pilots: float
    rounds: float
    calibration_error: float | None = None
    """Mean distance between confidence and accuracy over `calibration`, if the policy has a confidence."""
    measured_snr_db: float | None = None
    """The mean SNR that the reference sweeps measured, on radios."""
    calibration: tuple[ConfidenceBin, ...] = ()
    differences: tuple[Difference, ...] = ()
    windows: tuple[Window, ...] = ()
    model: str = ""
    """The name of the model's file, or "on-demand.model" for one that hil trained."""
    model_id: str = ""
    """The start of that file's SHA-256. The sweep's folder has its copy in `models/` under this name."""
    trained_on: str = ""
    """The dataset or scenario that the model learnt from."""
    trained_samples: int | None = None
    speed_kmh: float | None = None
    """None where the scenario keeps its own speeds."""
    period_s: float | None = None
    predictor: str = ""
    """The user's own, if it gave the prior. `model` then lent only its power profiles."""

    @property
    def model_in_words(self) -> str:
        if not self.model:
            return self.predictor
        name = f"{self.model.removesuffix('.model')} {self.model_id[:4]}"
        if self.predictor:
            return f"{self.predictor}, with the profiles of {name}"
        return f"{name}, from {self.trained_samples:,} samples of {self.trained_on}"


@dataclass(frozen=True)
class Sweep:
    """Rows, and what made them."""

    name: str
    notes: str
    source: str
    """The scenario's kind, or the dataset's file name."""
    backend: str
    """"direct" for averaged pilots drawn directly, or the backend of the live loop, such as "sim"."""
    virtual: bool
    complete: bool
    """False if the sweep was stopped early; rows may then be missing, or short of trials."""
    rows: tuple[SweepRow, ...]
    warnings: tuple[str, ...] = ()
    setup: dict[str, Any] = field(default_factory=dict)
    """The resolved configuration."""
    hil_version: str = ""
    folder: str | None = None
    """Where the results were written."""
    version: int = VERSION

    @property
    def axes(self) -> tuple[str, ...]:
        """Those of `AXES` that take more than one value, in that order."""
        return tuple(axis for axis in AXES if len({getattr(row, axis) for row in self.rows}) > 1)

    def select(self, **values: object) -> tuple[SweepRow, ...]:
        """The rows with these values, such as `select(policy="top-2", snr_db=-8)`."""
        return tuple(row for row in self.rows if all(getattr(row, k) == v for k, v in values.items()))


def is_sweep(folder: str | Path) -> bool:
    return (Path(folder) / RESULTS_FILE).is_file()


def read_sweep(folder: str | Path) -> Sweep:
    """The results in a folder written by `hil sweep`, finished or not."""
    if not is_sweep(folder):
        raise InputError(f"{folder}: no {RESULTS_FILE} here. Give a folder written by `hil sweep --out`.")
    return read_versioned(Path(folder) / RESULTS_FILE, Sweep)


class _Versioned(msgspec.Struct):
    version: int


def read_versioned(path: Path, kind: type[Stored], newest: int = VERSION) -> Stored:
    """Read one of a sweep's JSON files, refusing a newer format before looking at the rest."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path}: larger than {_MAX_BYTES >> 20} MB, so `hil sweep` did not write it.")
    content = path.read_bytes()
    try:
        # An editor may have saved it again with a byte-order mark.
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        version = msgspec.json.decode(text, type=_Versioned).version
        if version <= newest:
            return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path}: damaged ({error}). Restore it, or run the sweep again.") from None
    raise InputError(
        f"{path}: format version {version} is newer than this hil reads ({newest}). Upgrade hil."
    )


Row = SweepRow  # its name in release 0.1.0
