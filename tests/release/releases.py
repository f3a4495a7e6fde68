"""What is pinned of each release: its public names, and what a user typed and stored with it."""

import json
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, eq=False)
class Release:
    version: str
    commit: str
    public: dict[str, str]
    """Besides `hil.__all__`: what its manual, YAML and entry points name, and what those return."""
    commands: list[str]
    """They write the models, the run `recorded` and the other finished things."""
    unfinished_runs: dict[str, tuple[str, str | None, dict]]
    """Folder -> pipeline, model and settings of a run that is stopped halfway."""
    sweep: str
    """Writes `finished-sweep`."""
    digests: list[str]
    """Runs whose digests are pinned."""
    outputs: dict[str, str]
    """Name -> a command whose JSON keys are pinned, with the files that it writes to that folder."""

    @property
    def fixtures(self):
        return Path(__file__).with_name("fixtures") / self.version

    def pinned(self, name):
        return json.loads((self.fixtures / f"{name}.json").read_text())

    @property
    def runs(self):
        return ["recorded", *self.unfinished_runs]

    def __repr__(self):
        return self.version


TRAIN = "train street --epochs 2 --share 0.05 --set array.elements=8"
CABLE_RUN = "run four-locations --backend cable --trials 5"
_POLICIES = ("prior-aware", "exhaustive", "top-2", "bayes", "adaptive", "hierarchical", "hiepm", "halving")
_SHORT = "--budget 32 --snr-db=-8 --trials 6 --in-process"
_SWEEP = (
    "sweep street --model bank-2.model --policies prior-aware,top-2,adaptive --snr-db=-14,-8 --budget 32 "
    "--window 100 --workers 1"
)
_DRIVE_SWEEP = (
    "sweep drive --model routes.model --policies prior-aware,kalman,track --snr-db=-8 --budget 32 "
    "--window 100 --workers 1"
)
_RECORD = "--budget 16 --snr-db=-8 --trials 3 --record-iq --out recorded"
_ESTIMATED_RUN = (
    "run four-locations --set snr_source=estimated --budget 16 --snr-db=4 --trials 3 --record-iq "
    "--out estimated"
)
_INIT_RUNS = [
    f"run init/pipeline.yaml {_SHORT}",
    f"run init/pipeline.yaml --profile init/profile.yaml {_SHORT}",
    f"run recorded/pipeline.yaml {_SHORT}",
]
_PUBLIC = {
    "hil.alignment.array": "array_response",
    "hil.alignment.baselines.halving": "Halving",
    "hil.alignment.baselines.hiepm": "HiePM",
    "hil.alignment.baselines.hierarchical": "Hierarchical",
    "hil.alignment.bayesian.policies": "Adaptive Bayes",
    "hil.alignment.codebook": "Codebook",
    "hil.alignment.paper": "Exhaustive PriorAware TopK",
    "hil.alignment.planning": "Plan miss_bound miss_exact plan",
    "hil.alignment.policy": "Belief Beliefs Conditions Decision Decisions Measurement Measurements Outcome "
    "Policy Schedule Schedules",
    "hil.cli.main": "main",
    "hil.config.setup": "Setup",
    "hil.config.waveform": "Waveform",
    "hil.datasets.dataset": "Dataset",
    "hil.datasets.load": "FORMATS load_dataset",
    "hil.errors": "AttemptError HilError HilWarning InputError RunError",
    "hil.exact.arrays": "*",
    "hil.exact.maths": "*",
    "hil.exact.streams": "*",
    "hil.experiment": "resolve",
    "hil.nodes.replay": "Replay replay",
    "hil.nodes.session": "run",
    "hil.phy.frame": "Frame",
    "hil.phy.modem": "Modem",
    "hil.prior.model": "Model load_model",
    "hil.radio.interfaces": "Air Backend Fix FrontEndEdge Locator REFERENCE_ROUND Receiver Shot Steerer "
    "Transmitter UeEdge",
    "hil.radio.soapy.backend": "SoapyBackend",
    "hil.radio.steering.method": "Method",
    "hil.radio.steering.text_commands": "TextCommands",
    "hil.runs.records": "Detail Row Sitting",
    "hil.runs.store": "RunStore",
    "hil.runs.summary": "Summary summarise",
    "hil.sweep.engine": "run_sweep",
    "hil.sweep.fixed_size": "FixedSize",
    "hil.sweep.results": "ConfidenceBin Difference Row Sweep Window read_sweep",
    "hil.world": "Draws World open_world",
    "sim_backend.backend": "SimBackend",
    "sim_backend.scenarios.paths": "PathPool",
    "sim_backend.scenarios.pool": "BeamPool ChannelPool Pool",
    "sim_backend.virtual.backend": "VirtualBackend",
    "sim_backend.world": "open_world scenario_dataset",
}
_OUTPUTS = {
    "run": f"run four-locations {_SHORT} --record-iq --out run",
    "sweep": f"{_SWEEP} --trials 200 --out sweep",
    "replay": "replay recorded",
    "plan": "plan --prior 0.7,0.1,0.1,0.1 --snr-db=-12 --compress",
    "data": "data street --set array.elements=8",
    "train": f"{TRAIN} --out new.model",
    "list": "list",
    "doctor": "doctor",
    "collect": "collect street --set array.elements=8 --trials 4 --scenes 2 --in-process --out collect/a.csv",
    "codebook": "codebook four-locations --set array.elements=8 --wide --out codebook",
    "report": "report recorded finished-sweep --out report",
    "paper": "paper --model bank-2.model --trials 20 --workers 1 --set sweep.elements=null "
    "--set sweep.train_share=null --set sweep.policies=[prior-aware] --out paper",
}

FIRST = Release(
    version="0.1.0",
    commit="7f87583",
    public=_PUBLIC,
    commands=[
        f"{TRAIN} --out bank-2.model",
        "init init",
        f"run street --model bank-2.model {_RECORD}",
        _ESTIMATED_RUN,
    ],
    unfinished_runs={
        "unfinished-run": (
            "street",
            "bank-2.model",
            {"policy": "adaptive", "budget": 32, "prior.adaptation.method": "bandit"},
        ),
        "unfinished-own-policy": ("four-locations", None, {"policy": "my_lab:Runoff"}),
    },
    sweep=_SWEEP,
    digests=[
        *(f"run street --model bank-2.model --policy {policy} {_SHORT}" for policy in _POLICIES),
        *(f"run street --model bank-1.model --policy {policy} {_SHORT}" for policy in ("bayes", "adaptive")),
        *(
            f"run four-locations --policy {policy} {_SHORT}"
            for policy in (
                "hil.alignment.paper:PriorAware",
                "hil.sweep.fixed_size:FixedSize",
                "my_lab:Inherited",
            )
        ),
        *_INIT_RUNS,
    ],
    outputs=_OUTPUTS,
)

_PAIRS = "--set array.elements=4 --set ue_array.elements=4"
_SMALL = "--epochs 2 --share 0.05"
SECOND = Release(
    version="0.2.0",
    commit="6afa3c8",
    public={
        **_PUBLIC,
        "hil.api.antennas": "CalibrationResult PatternsResult",
        "hil.api.bench": "Checkup Collection",
        "hil.api.codebooks": "ExportedCodebook",
        "hil.api.datasets": "DataSummary",
        "hil.api.shipped": "Catalogue",
        "hil.api.sweeps": "Evaluation",
        "hil.policies.baselines.two_stage": "TwoStage",
        "hil.policies.tracking.baselines": "Kalman LastBeam",
        "hil.policies.tracking.track": "Track",
        "hil.radio.findings": "Finding",
        "hil.radio.interfaces": _PUBLIC["hil.radio.interfaces"] + " SlotSteerer",
        "hil.radio.timing": "TimedReceiver TimedTransmitter",
        "hil.report.live.watcher": "Watcher",
    },
    commands=[
        f"train drive {_SMALL} --set array.elements=8 --out routes.model",
        f"train pairs {_SMALL} {_PAIRS} --out pairs.model",
        f"train street {_SMALL} --set array.codebook=beams.npy --out own-beams.model",
        "init init --profile usrp-timed",
        f"run street --model own-beams.model {_RECORD}",
        "calibrate --profile usrp-digital --virtual --out calibration.csv",
        _ESTIMATED_RUN,
    ],
    unfinished_runs={
        "unfinished-drive": (
            "drive",
            "routes.model",
            {"budget": 32, "snr_db": -4, "waveform.sync": "beacon"},
        ),
        "unfinished-pairs": (
            "pairs",
            "pairs.model",
            {"policy": "adaptive", "budget": 32, "array.elements": 4, "ue_array.elements": 4},
        ),
        "unfinished-own-policy": ("four-locations", None, {"policy": "my_lab:Inherited"}),
    },
    sweep=_DRIVE_SWEEP,
    digests=[
        *(
            f"run drive --model routes.model --policy {each} {_SHORT}"
            for each in ("track", "last-beam", "kalman")
        ),
        *(
            f"run drive --model routes.model --set waveform.sync={each} {_SHORT}"
            for each in ("timed", "preamble")
        ),
        *(
            f"run pairs --model pairs.model {_PAIRS} --policy {each} {_SHORT}"
            for each in ("prior-aware", "bayes", "two-stage")
        ),
        *(f"run street --model own-beams.model --policy {each} {_SHORT}" for each in ("adaptive", "hiepm")),
        *(
            f"run wideband --policy {each} --model routes.model --set array.elements=8 {_SHORT}"
            for each in ("prior-aware", "adaptive")
        ),
        *_INIT_RUNS,
    ],
    outputs={
        **{
            name: _OUTPUTS[name]
            for name in ("replay", "plan", "data", "train", "list", "collect", "codebook")
        },
        "run": f"run drive --model routes.model --set waveform.sync=beacon {_SHORT} --out run",
        "sweep": f"{_DRIVE_SWEEP} --trials 100 --out sweep",
        "scope": "scope --profile usrp-digital --virtual",
        "calibrate": "calibrate --profile usrp-digital --virtual --out calibrate/errors.csv",
    },
)
RELEASES = (FIRST, SECOND)
