"""Keeps the public modules of earlier releases importable, with no warning. Our own code uses today's paths.

`tests/release` says what is public. A class that was only renamed keeps an alias in its own module.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "hil.alignment.array": "hil.arrays.geometry",
    "hil.alignment.baselines.halving": "hil.policies.baselines.halving",
    "hil.alignment.baselines.hiepm": "hil.policies.baselines.hiepm",
    "hil.alignment.baselines.hierarchical": "hil.policies.baselines.hierarchical",
    "hil.alignment.bayesian.policies": "hil.policies.bayesian.policies",
    "hil.alignment.codebook": "hil.arrays.codebook",
    "hil.alignment.paper": "hil.policies.paper.one_round",
    "hil.alignment.planning": "hil.method.planning",
    "hil.alignment.policy": "hil.policies.interface",
    "hil.nodes.replay": "hil.workflows.replay",
    "hil.nodes.session": "hil.api.runs",
    "hil.runs.records": "hil.store.records",
    "hil.runs.store": "hil.store.reader",
    "hil.runs.summary": "hil.store.summary hil.api.results",
    "hil.sweep.engine": "hil.sweep.run",
    "hil.sweep.fixed_size": "hil.policies.paper.fixed_size",
    "hil.world": "hil.radio.world",
    # Not public, but named in a `Setup` or a `Model` that was pickled with 0.2.0.
    "hil.config.recovery": "hil.config.live_run",
    "hil.config.scoring": "hil.config.live_run",
    "hil.policies.bank.drift": "hil.bank.drift",
    "hil.policies.bank.power_profiles": "hil.bank.power_profiles",
    "hil.policies.tracking.route_map": "hil.routes.route_map",
}
"""Released module -> those that offer its public names today. The last one wins."""

_PACKAGES = {"hil.alignment", "hil.alignment.baselines", "hil.alignment.bayesian", "hil.nodes", "hil.runs"}
_PACKAGES |= {"hil.policies.bank"}


class ReleasedModules:
    """An entry of `sys.meta_path`: the finder and the loader of the modules above, and of their packages."""

    @classmethod
    def find_spec(cls, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in MOVED and name not in _PACKAGES:
            return None
        return ModuleSpec(name, cls, is_package=name in _PACKAGES)  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        for successor in MOVED.get(module.__name__, "").split():
            names = vars(importlib.import_module(successor))
            vars(module).update({name: names[name] for name in names if not name.startswith("__")})


def forward_released_paths() -> None:
    if ReleasedModules not in sys.meta_path:
        sys.meta_path.insert(0, ReleasedModules)
