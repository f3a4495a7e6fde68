"""The runs and sweeps of a report, read into one form."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.config.setup import Setup
from hil.errors import InputError
from hil.store.reader import STORE_FILE, RunStore, is_run
from hil.store.scores import run_statistics
from hil.store.summary import Summary, summarise
from hil.sweep.results import RESULTS_FILE, Sweep, SweepRow, is_sweep, read_sweep

HARDWARE, MONTE_CARLO = "hardware", "Monte Carlo"
_WINDOWS, _SHORTEST_WINDOW = 30, 10


@dataclass(frozen=True)
class Source:
    """A run has one row, or none if no trial was scored."""

    folder: Path
    label: str
    """The folder's name, with as much of its path as tells it from the others."""
    name: str
    notes: str
    scenario: str
    platform: str
    """What carried the pilots."""
    rows: tuple[SweepRow, ...]
    warnings: tuple[str, ...]
    family: str
    """Runs with the same family differ only along the axes of a sweep, and so lie on one curve."""
    change_at: int | None
    """The trial at which the simulated scene changed."""


@dataclass(frozen=True)
class RunSource(Source):
    setup: Setup
    summary: Summary


@dataclass(frozen=True)
class SweepSource(Source):
    sweep: Sweep


def read_sources(paths: Iterable[str | Path]) -> list[Source]:
    """Each path is a run, a sweep, or a folder of them. One that is named twice counts once."""
    folders = list(dict.fromkeys(folder.resolve() for path in paths for folder in _find(Path(path))))
    if not folders:
        raise InputError("There is nothing to report on. Give at least one run or sweep folder.")
    return [
        (_read_run if is_run(folder) else _read_sweep)(folder, _label(folder, folders)) for folder in folders
    ]


def _find(path: Path) -> list[Path]:
    folder = path.parent if path.name in (STORE_FILE, RESULTS_FILE) and path.is_file() else path
    if is_run(folder) or is_sweep(folder):
        return [folder]
    inside = (
        sorted(filter(lambda each: is_run(each) or is_sweep(each), path.iterdir())) if path.is_dir() else []
    )
    if not inside:
        problem = f"it holds no {STORE_FILE} or {RESULTS_FILE}" if path.exists() else "it does not exist"
        raise InputError(
            f"{path} is neither a run nor a sweep: {problem}. "
            "Give a folder that `hil run` or `hil sweep` wrote."
        )
    return inside


def _label(folder: Path, folders: list[Path]) -> str:
    depth = 1
    while sum(other.parts[-depth:] == folder.parts[-depth:] for other in folders) > 1:
        depth += 1
    return str(Path(*folder.parts[-depth:]))


def platform_of(backend: str, virtual: bool) -> str:
    """Of someone else's backend, only the name is known."""
    names = {"direct": MONTE_CARLO, "sim": "simulator", "soapy": HARDWARE, "soapy-virtual": "virtual radio"}
    return "virtual radio" if virtual else names.get(backend, f"backend {backend}")


def _read_sweep(folder: Path, label: str) -> SweepSource:
    sweep = read_sweep(folder)
    platform = platform_of(sweep.backend, sweep.virtual)
    change = sweep.setup
    for key in ("pipeline", "scenario", "change"):
        change = change[key] if isinstance(change.get(key), dict) else {}
    change_at = change.get("at_trial")
    return SweepSource(
        folder=folder,
        label=label,
        name=sweep.name,
        notes=sweep.notes,
        scenario="over the air" if platform == HARDWARE else sweep.source,
        platform=platform,
        rows=sweep.rows,
        warnings=sweep.warnings,
        family=str(folder),
        change_at=change_at if isinstance(change_at, int) and platform != HARDWARE else None,
        sweep=sweep,
    )


def _read_run(folder: Path, label: str) -> RunSource:
    summary = summarise(folder)
    with RunStore(folder) as store:
        setup = store.setup
        rows = (_row(store, summary.trials),) if summary.scored else ()
    platform, scenario = platform_of(setup.backend, setup.virtual), setup.pipeline.scenario
    simulated = Path(scenario.path).name if scenario.path else scenario.kind
    return RunSource(
        folder=folder,
        label=label,
        name=summary.name,
        notes=setup.pipeline.notes,
        scenario="over the air" if platform == HARDWARE else simulated,
        platform=platform,
        rows=rows,
        warnings=tuple(summary.warnings),
        family=_family(setup),
        change_at=scenario.change.at_trial if scenario.change and platform != HARDWARE else None,
        setup=setup,
        summary=summary,
    )


def _family(setup: Setup) -> str:
    no_host: Any = {"pipeline": {"host"}, "profile": {"host"}}
    facts = setup.model_dump(mode="json", exclude=dict.fromkeys(("scratch", "wide_beams"), True) | no_host)
    pipeline = facts["pipeline"]
    for key in ("name", "notes", "policy", "snr_db", "snr_spread_db", "budget", "trials", "seed", "sweep"):
        del pipeline[key]
    del pipeline["policy_classes"], pipeline["period_s"]
    del pipeline["scenario"]["gps_error_m"], pipeline["scenario"]["speed_kmh"]
    return json.dumps(facts, sort_keys=True)


def _row(store: RunStore, trials: int) -> SweepRow:
    """The figures that a sweep would give."""
    pipeline, window = store.setup.pipeline, _window(trials)
    return SweepRow(
        policy=pipeline.policy,
        variant="",
        snr_db=pipeline.snr_db,
        budget=pipeline.budget,
        elements=pipeline.array.codebook().elements,
        gps_error_m=pipeline.scenario.gps_error_m,
        snr_spread_db=pipeline.snr_spread_db,
        train_share=1.0,
        speed_kmh=pipeline.scenario.speed_kmh,
        period_s=pipeline.period_s,
        **run_statistics(store, trials, window).figures(window, {}, pipeline.budget),
    )


def _window(trials: int) -> int:
    """A round number of trials, so that a change at a round trial falls between two windows."""
    lengths = (step * _SHORTEST_WINDOW * 10**power for power in range(10) for step in (1, 2, 5))
    return next(length for length in lengths if length * _WINDOWS >= trials)
