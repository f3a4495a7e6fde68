"""Policies on measured patterns: `python -m benchmarks.patterns talon PATTERNS`, or
`python -m benchmarks.patterns deepsense PATTERNS SCENARIO.csv ...`."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.bank.fitting import fit_bank_to_labels
from hil.bank.power_profiles import PowerProfileBank
from hil.config.array import ArraySettings
from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.engine.alignment import Engine
from hil.engine.scoring import score
from hil.exact.arrays import Floats
from hil.experiment.model_cache import model_for
from hil.experiment.policy import open_policy
from hil.experiment.resolution import resolve
from hil.policies.registry import make_policy
from hil.radio.world import scenario_dataset
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.shared_channels import SharedChannels

POLICIES = ("adaptive", "bayes", "prior-aware", "top-1", "top-2", "top-4", "halving", "exhaustive")
SNRS_DB = (-20, -14, -8, -2)


def trained(dataset: Path | None, keys: dict[str, object]) -> SharedChannels:
    pipeline = resolve(dataset=dataset, overrides={"prior.model": None, **keys}).pipeline
    return SharedChannels(resolve(pipeline, model=model_for(pipeline)).pipeline, wide=False)


def gains(
    scene: SharedChannels, name: str, bank: PowerProfileBank | None, snr_db: float, trials: int
) -> Floats:
    """Of each trial. All policies meet the same trials and, beam for beam, the same noise."""
    pipeline = revise(scene.pipeline, {"snr_db": snr_db})
    conditions = open_policy(pipeline, scene.prior, name).conditions
    engine, parts = Engine(scene.prior, make_policy(name, replace(conditions, profiles=bank))), []
    for start in range(0, trials, scene.batch_size):
        batch = scene.batch(start, min(start + scene.batch_size, trials))
        results = engine.align_many(
            scene.known.beliefs(batch.belief_rows, snr_db), DrawnPilots(pipeline, batch)
        )
        parts.append(score(results, batch.truth, scene.known.likeliest(batch.belief_rows)).gain)
    return np.concatenate(parts)


def from_labels(pipeline: Pipeline, array: ArraySettings) -> PowerProfileBank:
    """What `hil train --labels-only` stores when it is told of this array."""
    data = scenario_dataset(pipeline).split()[0]
    features, labels = data.features(pipeline.prior.features), data.best_beams(pipeline.codebook())
    return fit_bank_to_labels(
        features, labels, data.scenes, array.codebook(), geographic=data.geographic, seed=0
    )


def print_header(first: str) -> None:
    print(f"| {first} | " + " | ".join(f"{snr_db} dB" for snr_db in SNRS_DB) + " |\n" + "|---" * 5 + "|")


def talon(patterns: Path, trials: int) -> None:
    """The street, seen through the measured sectors."""
    scene = trained(None, {"array.patterns": str(patterns)})
    rows = {name: (name, scene.prior.profiles) for name in POLICIES}
    predicted = from_labels(scene.pipeline, scene.pipeline.array)
    rows |= {f"{name}, labels only": (name, predicted) for name in POLICIES[:2]}
    print_header("Mean gain")
    widest = 0.0
    for label, (name, bank) in rows.items():
        found = [gains(scene, name, bank, snr_db, trials) for snr_db in SNRS_DB]
        widest = max(widest, *(1.96 * each.std() / trials**0.5 for each in found))
        print(f"| {label} | " + " | ".join(f"{each.mean():.3f}" for each in found) + " |", flush=True)
    print(f"\nThe widest 95% interval is ±{widest:.3f}.")


def deepsense(patterns: Path, datasets: list[Path], trials: int) -> None:
    """One network for each dataset, with the power profiles that each account of the array predicts."""
    arrays = {
        "64 orthogonal beams (the default)": ArraySettings.model_validate({}),
        "16 elements, oversampled 4 times": ArraySettings.model_validate({"elements": 16, "oversampling": 4}),
        "measured patterns": ArraySettings.model_validate({"patterns": str(patterns)}),
    }
    scenes = [trained(dataset, {}) for dataset in datasets]
    banks: dict[str, list[PowerProfileBank | None]] = {
        label: [from_labels(scene.pipeline, array) for scene in scenes] for label, array in arrays.items()
    }
    measured = [scene.prior.profiles for scene in scenes]
    for name in ("prior-aware", "bayes", "adaptive"):
        print_header(f"`{name}`: mean gain, and its paired difference from the patterns'")
        rows = (
            {"no power profiles": measured}
            if name == "prior-aware"
            else {**banks, "measured powers": measured}
        )
        found = {
            label: [
                np.concatenate(
                    [gains(s, name, bank, snr_db, trials) for s, bank in zip(scenes, own, strict=True)]
                )
                for snr_db in SNRS_DB
            ]
            for label, own in rows.items()
        }
        for label, row in found.items():
            cells = []
            for own, base in zip(row, found.get("measured patterns", row), strict=True):
                difference = (
                    f" ({(own - base).mean():+.4f} ± {1.96 * (own - base).std() / len(own) ** 0.5:.4f})"
                )
                cells.append(f"{own.mean():.3f}" + difference * (own is not base))
            print(f"| {label} | {' | '.join(cells)} |", flush=True)
        print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", choices=["talon", "deepsense"])
    parser.add_argument("patterns", type=Path)
    parser.add_argument("datasets", type=Path, nargs="*")
    parser.add_argument("--trials", type=int, default=4000, help="for each dataset")
    arguments = parser.parse_args()
    if arguments.report == "talon":
        talon(arguments.patterns, arguments.trials)
    elif arguments.datasets:
        deepsense(arguments.patterns, arguments.datasets, arguments.trials)
    else:
        parser.error("name the scenarios' files after the patterns")


if __name__ == "__main__":
    main()
