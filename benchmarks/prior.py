"""The tuned network against the paper's: mean gain at -14 dB on test scenes, and the CPU time of training.

Run: python -m benchmarks.prior --models MODELS --canyon path/to/canyon --deepsense path/to/scenario?.csv

A model is read from MODELS, or trained and saved there. Both networks meet the same trials.
"""

import argparse
import json
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import hil
from hil.api.datasets import open_data
from hil.config.sweep import NETWORKS, NetworkName
from hil.errors import HilWarning
from hil.prior.fitting import import_torch

_NOISE = [f"random{index}" for index in range(32)]
_TARGETS = {
    "sub6": "0.86",
    "street": "0.825",
    "noise": "street's, within 0.01",
    "canyon": "0.716, and no worse than the paper's",
    "DeepSense": "0.784, and no worse than the paper's",
}


@dataclass(frozen=True)
class Source:
    """A pipeline or a dataset, and how it is swept."""

    name: str
    data: Any
    features: tuple[str, ...] | None = None
    policies: tuple[str, ...] = ("prior-aware",)
    overrides: dict[str, Any] = field(default_factory=dict)


def groups(given: argparse.Namespace) -> Iterator[tuple[str, list[Source]]]:
    yield "sub6", [Source("sub6", "sub6")]
    yield "street", [Source("street", "street")]
    street = open_data("street", None)[1]
    noise = np.random.default_rng(0).normal(size=(len(_NOISE), len(street)))
    noisy = replace(street, columns=dict(zip(_NOISE, noise, strict=True)))
    yield "noise", [Source("noise", noisy, ("position", *_NOISE))]
    if given.canyon:
        yield "canyon", [Source("canyon", given.canyon, None, ("prior-aware", "adaptive"))]
    if given.deepsense:
        policies, array = (
            ("prior-aware", "adaptive", "track"),
            {"array.elements": 16, "array.oversampling": 4},
        )
        yield "DeepSense", [Source(path.stem, path, None, policies, array) for path in given.deepsense]


def measure(source: Source, network: NetworkName, seed: int, given: argparse.Namespace) -> dict[str, float]:
    """Each policy's gain, and the seconds of training."""
    model = given.models / f"{source.name}-{network}-{seed}.model"
    if not model.exists():
        start = time.process_time()
        hil.train(
            source.data,
            model,
            seed=seed,
            features=source.features,
            overrides=source.overrides,
            network=network,
        )
        model.with_suffix(".json").write_text(json.dumps(time.process_time() - start))
    found = {"CPU s": json.loads(model.with_suffix(".json").read_text())}
    for policy in source.policies:
        sweep = hil.sweep(
            "street",
            dataset=None if isinstance(source.data, str) else source.data,
            model=model,
            policies=policy,
            snr_db=-14,
            trials=given.trials if policy == "prior-aware" else given.trials // 20,
            in_order=policy == "track",
            overrides={"prior.features": hil.load_model(model).features},
            workers=1,
        )
        found[policy] = sweep.rows[0].mean_gain
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, required=True)
    parser.add_argument("--canyon", type=Path)
    parser.add_argument("--deepsense", type=Path, nargs="+")
    parser.add_argument("--only", nargs="+", choices=_TARGETS, default=list(_TARGETS))
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=NETWORKS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--trials", type=int, default=20_000, help="a twentieth for adaptive and track")
    given = parser.parse_args()
    given.models.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", HilWarning)
    import_torch()  # not a part of any one training's time
    for name, sources in groups(given):
        if name not in given.only:
            continue
        print(f"{name}: the target is {_TARGETS[name]}, in at most 3 times the paper's CPU time")
        for network in given.networks:
            found = [[measure(each, network, seed, given) for each in sources] for seed in range(given.seeds)]
            for key in found[0][0]:
                means = [np.mean([each[key] for each in seeded]) for seeded in found]
                seeds = ", ".join(f"{mean:.3f}" for mean in means)
                print(f"  {network:6}{key:12}{np.mean(means):8.3f}   by seed: {seeds}", flush=True)


if __name__ == "__main__":
    main()
