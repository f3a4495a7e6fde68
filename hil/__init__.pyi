# The Python API. Editors and type checkers read this file, and so does `__init__.py`.

from .api.antennas import calibrate, record_patterns, scope
from .api.bench import collect, doctor, make_keys, serve
from .api.codebooks import codebook, describe_beams
from .api.datasets import data, from_sionna, make_dataset, train
from .api.export import export
from .api.results import RunResult, SweepResult, read_sweep, summarise
from .api.runs import run, watch
from .api.shipped import init, shipped
from .api.sweeps import paper, report, sweep
from .arrays.codebook import Codebook
from .arrays.geometry import array_response
from .config.setup import Setup
from .datasets.dataset import Dataset
from .datasets.load import load_dataset
from .errors import HilError, HilWarning, InputError, RunError
from .experiment.resolution import resolve
from .method.planning import Plan, miss_bound, miss_exact, plan
from .policies.interface import (
    BeamReport,
    Belief,
    Beliefs,
    Conditions,
    Decision,
    Decisions,
    Measurement,
    Measurements,
    Outcome,
    OutOfTimeError,
    Policy,
    Schedule,
    Schedules,
    TimeBudget,
)
from .prior.model import Model, load_model
from .store.reader import RunStore
from .version import __version__
from .workflows.calibration import ArrayCalibration
from .workflows.pattern_recording import RecordedPatterns
from .workflows.replay import replay
from .workflows.scope_reading import ScopeReading

__all__ = [
    "ArrayCalibration",
    "BeamReport",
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
    "OutOfTimeError",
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
    "TimeBudget",
    "__version__",
    "array_response",
    "calibrate",
    "codebook",
    "collect",
    "data",
    "describe_beams",
    "doctor",
    "export",
    "from_sionna",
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
