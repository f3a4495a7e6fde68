"""A hardware-in-the-loop testbed for beam alignment at low SNR.

The names below are the Python API. Each is imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import Any

from hil.version import __version__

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
    "hil.prior.model": ("load_model",),
    "hil.store.reader": ("RunStore",),
    "hil.store.summary": ("summarise",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}

__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
