"""A hardware-in-the-loop testbed for beam alignment at low SNR.

The names below are the Python API. Each is imported on first use, so that the command line starts quickly.
A new name goes in three places: the imports that editors and type checkers read, `_HOMES` and `__all__`.
"""

import importlib
from typing import TYPE_CHECKING

from hil._released import forward_released_paths
from hil.version import __version__

if TYPE_CHECKING:
    from hil.api.antennas import calibrate, record_patterns, scope
    from hil.api.bench import collect, doctor, make_keys, serve
    from hil.api.codebooks import codebook, describe_beams
    from hil.api.datasets import data, make_dataset, train
    from hil.api.export import export
    from hil.api.results import RunResult, SweepResult, read_sweep, summarise
    from hil.api.runs import run, watch
    from hil.api.shipped import init, shipped
    from hil.api.sweeps import paper, report, sweep
    from hil.arrays.codebook import Codebook
    from hil.arrays.geometry import array_response
    from hil.config.setup import Setup
    from hil.datasets.dataset import Dataset
    from hil.datasets.load import load_dataset
    from hil.errors import HilError, HilWarning, InputError, RunError
    from hil.experiment.resolution import resolve
    from hil.method.planning import Plan, miss_bound, miss_exact, plan
    from hil.policies.interface import (
        Belief,
        Beliefs,
        Conditions,
        Decision,
        Decisions,
        Measurement,
        Measurements,
        Outcome,
        Policy,
        Schedule,
        Schedules,
    )
    from hil.prior.model import Model, load_model
    from hil.store.reader import RunStore
    from hil.workflows.calibration import ArrayCalibration
    from hil.workflows.pattern_recording import RecordedPatterns
    from hil.workflows.replay import replay
    from hil.workflows.scope_reading import ScopeReading

_HOMES = {
    "hil.api.antennas": ("calibrate", "record_patterns", "scope"),
    "hil.api.bench": ("collect", "doctor", "make_keys", "serve"),
    "hil.api.codebooks": ("codebook", "describe_beams"),
    "hil.api.datasets": ("data", "make_dataset", "train"),
    "hil.api.export": ("export",),
    "hil.api.results": ("RunResult", "SweepResult", "read_sweep", "summarise"),
    "hil.api.runs": ("run", "watch"),
    "hil.api.shipped": ("init", "shipped"),
    "hil.api.sweeps": ("paper", "report", "sweep"),
    "hil.datasets.dataset": ("Dataset",),
    "hil.config.setup": ("Setup",),
    "hil.arrays.geometry": ("array_response",),
    "hil.method.planning": ("Plan", "miss_bound", "miss_exact", "plan"),
    "hil.arrays.codebook": ("Codebook",),
    "hil.policies.interface": (
        *("Policy", "Conditions", "Outcome"),
        *("Belief", "Schedule", "Measurement", "Decision"),
        *("Beliefs", "Schedules", "Measurements", "Decisions"),
    ),
    "hil.datasets.load": ("load_dataset",),
    "hil.errors": ("HilError", "HilWarning", "InputError", "RunError"),
    "hil.experiment.resolution": ("resolve",),
    "hil.workflows.calibration": ("ArrayCalibration",),
    "hil.workflows.pattern_recording": ("RecordedPatterns",),
    "hil.workflows.replay": ("replay",),
    "hil.workflows.scope_reading": ("ScopeReading",),
    "hil.prior.model": ("Model", "load_model"),
    "hil.store.reader": ("RunStore",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}

__all__ = [
    "ArrayCalibration",
    "Belief",
    "Beliefs",
    "Codebook",
    "Conditions",
    "Dataset",
    "Decision",
    "Decisions",
    "HilError",
    "HilWarning",
    "InputError",
    "Measurement",
    "Measurements",
    "Model",
    "Outcome",
    "Plan",
    "Policy",
    "RecordedPatterns",
    "RunError",
    "RunResult",
    "RunStore",
    "Schedule",
    "Schedules",
    "ScopeReading",
    "Setup",
    "SweepResult",
    "__version__",
    "array_response",
    "calibrate",
    "codebook",
    "collect",
    "data",
    "describe_beams",
    "doctor",
    "export",
    "init",
    "load_dataset",
    "load_model",
    "make_dataset",
    "make_keys",
    "miss_bound",
    "miss_exact",
    "paper",
    "plan",
    "read_sweep",
    "record_patterns",
    "replay",
    "report",
    "resolve",
    "run",
    "scope",
    "serve",
    "shipped",
    "summarise",
    "sweep",
    "train",
    "watch",
]

forward_released_paths()

if not TYPE_CHECKING:  # hidden, so that a type checker reports a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        return _imported(name)


def _imported(name: str) -> object:
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
