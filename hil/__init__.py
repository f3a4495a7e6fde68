"""A hardware-in-the-loop testbed for beam alignment at low SNR.

The names below are the Python API. Each is imported on first use, so that the command line starts quickly.
A new name goes in three places: the imports that editors and type checkers read, `_HOMES` and `__all__`.
"""

import importlib
from typing import TYPE_CHECKING

from hil._released import forward_released_paths
from hil.version import __version__

if TYPE_CHECKING:
    from hil.arrays.codebook import Codebook
    from hil.arrays.geometry import array_response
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
    from hil.prior.model import load_model
    from hil.store.reader import RunStore
    from hil.store.summary import summarise
    from hil.workflows.launch import run
    from hil.workflows.replay import replay
    from hil.workflows.scope import scope
    from hil.workflows.scope_reading import ScopeReading

_HOMES = {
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
    "hil.workflows.replay": ("replay",),
    "hil.workflows.launch": ("run",),
    "hil.workflows.scope": ("scope",),
    "hil.workflows.scope_reading": ("ScopeReading",),
    "hil.prior.model": ("load_model",),
    "hil.store.reader": ("RunStore",),
    "hil.store.summary": ("summarise",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}

__all__ = [
    "Belief",
    "Beliefs",
    "Codebook",
    "Conditions",
    "Decision",
    "Decisions",
    "HilError",
    "HilWarning",
    "InputError",
    "Measurement",
    "Measurements",
    "Outcome",
    "Plan",
    "Policy",
    "RunError",
    "RunStore",
    "Schedule",
    "Schedules",
    "ScopeReading",
    "__version__",
    "array_response",
    "load_dataset",
    "load_model",
    "miss_bound",
    "miss_exact",
    "plan",
    "replay",
    "resolve",
    "run",
    "scope",
    "summarise",
]

forward_released_paths()

if not TYPE_CHECKING:  # hidden, so that a type checker reports a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
