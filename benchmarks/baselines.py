"""Mean gain of the paper's policies on each dataset's test scenes, with a prior from `hil train`.

    python -m benchmarks.baselines path/to/canyon path/to/deepsense/*.csv --models models/

256 pilots, a 3 dB SNR spread, a threshold of 1/80 and no compression. Files from one folder, such as the
DeepSense scenarios, also get a row for their mean.
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from hil.cli.output import print_table
from hil.datasets.load import load_dataset
from hil.exact.arrays import Floats
from hil.prior.model import load_model, save_model
from hil.prior.training import train
from hil.sweep.run import run_sweep

POLICIES = ("exhaustive", "top-1", "top-2", "top-4", "prior-aware")
SNRS_DB = (-14.0, -8.0)


def measure(dataset: Path, model: Path, trials: int, seed: int) -> Floats:
    """A row for each SNR: top-1 and top-3 accuracy, then each policy's gain. Trains a missing model."""
    if not model.exists():
        save_model(train(load_dataset(dataset), seed=seed, network="paper"), model)
    record = load_model(model).training
    settings = {
        "budget": 256,
        "compress": False,
        "snr_spread_db": 3,
        "prior.threshold": 1 / 80,
        "trials": trials,
        "seed": seed,
        "sweep.policies": POLICIES,
        "sweep.snr_db": SNRS_DB,
    }
    sweep = run_sweep(dataset=dataset, model=model, overrides=settings, workers=1)
    gains = [[sweep.select(policy=name, snr_db=snr)[0].mean_gain for name in POLICIES] for snr in SNRS_DB]
    return np.array([[record.top1, record.top3, *row] for row in gains])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("datasets", nargs="+", type=Path)
    parser.add_argument("--models", type=Path, help="keep each NAME.model here, and reuse those found")
    parser.add_argument("--trials", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if len({path.stem for path in options.datasets}) < len(options.datasets):
        parser.error("two datasets have the same name, and would share a model")

    results, folders = {}, defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        for path in options.datasets:
            model = Path(options.models or scratch) / f"{path.stem}.model"
            results[path.stem] = measure(path, model, options.trials, options.seed)
            if path.is_file():
                folders[path.absolute().parent.name].append(results[path.stem])
    results |= {f"{name}, mean": np.mean(each, axis=0) for name, each in folders.items() if len(each) > 1}
    rows = [
        (name, f"{snr_db:g} dB", *(f"{value:.3f}" for value in values))
        for name, table in results.items()
        for snr_db, values in zip(SNRS_DB, table, strict=True)
    ]
    print_table([("data", "SNR", "top-1 accuracy", "top-3 accuracy", *POLICIES), *rows])


if __name__ == "__main__":
    main()
