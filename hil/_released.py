"""Keeps the import paths of release 0.1.0 working, with no warning. Code in this project uses today's paths.

When a module moves, point its line in `MOVED` at the new place. When a class or function is renamed or goes
to another module, add it to `RENAMED`. Nothing is imported until an old path is used.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


def _each(old: str, new: str, modules: str) -> dict[str, str]:
    return {f"{old}.{module}": f"{new}.{module}" for module in modules.split()}


# Released module -> today's.
MOVED = {
    "hil.alignment.array": "hil.arrays.geometry",
    **_each("hil.alignment", "hil.arrays", "codebook phases tree"),
    **_each("hil.alignment", "hil.method", "allocation analysis compression detector planning selection"),
    **_each("hil.alignment", "hil.policies", "batching checks plugins registry"),
    "hil.alignment.paper": "hil.policies.paper.one_round",
    "hil.alignment.policy": "hil.policies.interface",
    "hil.alignment.profiles": "hil.bank.power_profiles",
    **_each("hil.alignment.baselines", "hil.policies.baselines", "halving hiepm hierarchical"),
    **_each("hil.alignment.bayesian", "hil.bank", "drift mixture neighbours overlap"),
    **_each("hil.alignment.bayesian", "hil.policies.bayesian", "hypotheses likelihood policies posterior"),
    "hil.alignment.bayesian.blocks": "hil.policies.bayesian.sub_batches",
    "hil.alignment.bayesian.calibration": "hil.bank.calibration",
    "hil.alignment.bayesian.design": "hil.policies.bayesian.pilot_allocation",
    "hil.alignment.bayesian.faint": "hil.policies.bayesian.low_snr_allocation",
    "hil.alignment.bayesian.lookahead": "hil.policies.bayesian.knowledge_gradient",
    "hil.alignment.bayesian.memory": "hil.policies.bayesian.cache",
    "hil.alignment.bayesian.prototypes": "hil.bank.clustering",
    "hil.config.conduct": "hil.config.live_run",
    "hil.datasets.cleaning": "hil.datasets.checks.cleaning",
    "hil.datasets.csv_format": "hil.datasets.formats.tables",
    **_each("hil.datasets", "hil.datasets.formats", "deepmimo deepsense"),
    "hil.datasets.npz_format": "hil.datasets.formats.arrays",
    "hil.datasets.position_checks": "hil.datasets.checks.positions",
    "hil.datasets.value_checks": "hil.datasets.checks.values",
    "hil.experiment": "hil.experiment.resolution",
    "hil.nodes.bench": "hil.roles.role_client",
    "hil.nodes.collector": "hil.workflows.collection_loop",
    "hil.nodes.hosting": "hil.processes.role_process",
    "hil.nodes.lifeline": "hil.processes.heartbeat",
    "hil.nodes.scoring": "hil.roles.ground_truth",
    "hil.nodes.session": "hil.workflows.launch",
    "hil.nodes.sitting": "hil.workflows.run_loop",
    "hil.nodes.streaks": "hil.workflows.failure_limits",
    "hil.nodes.terms": "hil.link.handshake",
    **_each("hil.nodes", "hil.processes", "job signals supervisor"),
    **_each("hil.nodes", "hil.roles", "controller frontend ue"),
    **_each("hil.nodes", "hil.workflows", "child replay"),
    "hil.radio.soapy.edges": "hil.radio.soapy.opening",
    "hil.runs.intervals": "hil.engine.intervals",
    "hil.runs.store": "hil.store.reader",
    **_each("hil.runs", "hil.store", "export folder playback recording records summary versions writer"),
    "hil.sweep.drawn": "hil.sweep.monte_carlo",
    "hil.sweep.engine": "hil.sweep.run",
    "hil.sweep.fixed_size": "hil.policies.paper.fixed_size",
    "hil.sweep.ledger": "hil.sweep.checkpoint",
    "hil.sweep.scene": "hil.sweep.shared_channels",
    "hil.sweep.tally": "hil.engine.statistics",
    "hil.trained": "hil.experiment.model_cache",
    "hil.world": "hil.radio.world",
    "sim_backend.virtual.scene": "sim_backend.virtual.air_channel",
}

# Released module -> released name -> today's name, or `module:name` if it has left that module's successor.
RENAMED = {
    "hil.alignment.bayesian.blocks": {"side_by_side": "run_sub_batches"},
    "hil.alignment.bayesian.design": {"share_pilots": "allocate_pilots"},
    "hil.alignment.bayesian.faint": {"best_three": "allocate_three_slots"},
    "hil.alignment.bayesian.hypotheses": {"FromProfiles": "FromPowerProfiles"},
    "hil.alignment.bayesian.memory": {"Memory": "RowCache"},
    "hil.alignment.bayesian.mixture": {
        "likeliest_shares": "hil.bank.mixture:likeliest_shares",
        "parts": "hil.bank.mixture:components",
    },
    "hil.alignment.bayesian.posterior": {"Outlook": "PosteriorMoments"},
    "hil.alignment.bayesian.prototypes": {
        "Blur": "hil.bank.smoothing:BeamSmoother",
        "condense": "cluster_power_profiles",
        "tally": "hil.bank.smoothing:bincount_rows",
    },
    "hil.config.conduct": {"Recovery": "hil.config.live_run:Recovery"},
    "hil.alignment.profiles": {"ProfileBank": "PowerProfileBank"},
    "hil.datasets.deepmimo": {"Link": "TxRxPair"},
    "hil.datasets.rays": {"Paths": "Rays"},
    "hil.experiment": {"open_policy": "hil.experiment.policy:open_policy"},
    "hil.link.messages": {"ShotId": "WireFrameId"},
    "hil.nodes.bench": {"Bench": "RoleClient"},
    "hil.nodes.collector": {"conduct_collection": "collection_loop"},
    "hil.nodes.job": {"Job": "RunJob"},
    "hil.nodes.lifeline": {"Lifeline": "Heartbeat"},
    "hil.nodes.session": {"run": "hil.api.runs:run"},
    "hil.nodes.sitting": {"Progress": "RunProgress", "conduct_run": "run_loop"},
    "hil.nodes.streaks": {"Streaks": "FailureLimits"},
    "hil.nodes.terms": {"terms_of": "agreed_settings"},
    "hil.phy.layout": {"Layout": "FrameLayout"},
    "hil.phy.offset": {"Estimate": "OffsetEstimate"},
    "hil.radio.interfaces": {"FrontEndEdge": "TxDevices", "Shot": "FrameId", "UeEdge": "RxDevices"},
    "hil.radio.soapy.device": {
        "driver_remedy": "hil.radio.soapy.discovery:driver_remedy",
        "list_devices": "hil.radio.soapy.discovery:list_devices",
    },
    "hil.report.curves": {"Measure": "Quantity"},
    "hil.report.series": {"Layout": "PlotLayout", "Line": "Curve", "Point": "CurvePoint"},
    "hil.runs.summary": {"summarise": "hil.api.results:summarise"},
    "hil.runs.records": {"Capture": "RecordingSpan", "Row": "TrialRecord", "Sitting": "Launch"},
    "hil.sweep.drawn": {"sweep_drawn": "sweep_monte_carlo"},
    "hil.sweep.grid": {"Point": "GridPoint"},
    "hil.sweep.jobs": {"Done": "JobResult", "Job": "SweepJob"},
    "hil.sweep.ledger": {"Ledger": "Checkpoint", "Progress": "SavedProgress"},
    "hil.sweep.noise": {"Noise": "PilotNoise"},
    "hil.sweep.pool": {"Pool": "WorkerPool"},
    "hil.sweep.results": {"Row": "SweepRow"},
    "hil.sweep.scene": {"Scene": "SharedChannels"},
    "hil.sweep.tally": {"Tally": "Statistics"},
    "sim_backend.noise": {"Noise": "SampleNoise"},
    "sim_backend.scenarios.pool": {"Pool": "SamplePool"},
    "sim_backend.virtual.scene": {"Scenes": "AirChannel"},
}

_PACKAGES = {"hil.alignment", "hil.alignment.baselines", "hil.alignment.bayesian", "hil.nodes", "hil.runs"}


def _forward(module: ModuleType) -> None:
    """Let the module answer for the names that it had in the release."""
    old = module.__name__
    renamed = RENAMED.get(old, {})

    def find(name: str) -> Any:
        if name in renamed:
            home, _, today = renamed[name].rpartition(":")
            return getattr(importlib.import_module(home or MOVED.get(old, old)), today)
        # A package that still exists is asked for its submodules before they are imported.
        if old in MOVED and not PathFinder.find_spec(f"{old}.{name}", vars(module).get("__path__", [])):
            successor = importlib.import_module(MOVED[old])
            if name == "__all__":
                return [each for each in (*vars(successor), *renamed) if not each.startswith("_")]
            if not name.startswith("__") and hasattr(successor, name):
                return getattr(successor, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


class _ForwardingLoader:
    """Loads the module, if a file of that name still exists, and adds its released names."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._loader:
            self._loader.exec_module(module)
        _forward(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)


class ReleasedPathFinder:
    """An entry of `sys.meta_path` that answers only for the modules in the tables above."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name not in MOVED and name not in RENAMED and name not in _PACKAGES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # a folder that holds only stale bytecode has no origin
            spec = ModuleSpec(name, None, is_package=name in _PACKAGES)
        spec.loader = _ForwardingLoader(spec.loader)  # type: ignore[assignment]
        return spec


def forward_released_paths() -> None:
    if ReleasedPathFinder not in sys.meta_path:
        sys.meta_path.insert(0, ReleasedPathFinder)
