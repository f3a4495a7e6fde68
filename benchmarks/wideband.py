"""Algorithm 1 with the wideband bound, against the paper's and the best `top-K`, on 16 subcarriers.

Run: python -m benchmarks.wideband

It trains a model of the street for each seed, which needs torch, and keeps them in --models.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import hil
from benchmarks.tracking import verdict
from hil.cli.output import print_table
from hil.method.selection import select
from hil.method.wideband import select_wideband

SNR_DB, MARGIN = -14, 0.005
_TOP = [f"top-{size}" for size in range(1, 11)]
_PAPER, _WIDEBAND = "prior-aware", "prior-aware, wideband"


def gains(model: Path, scenes: str, trials: int) -> dict[str, float]:
    """Every policy meets the same channels and, beam for beam, the same noise."""
    keys = {"scenario.scenes": scenes, "sweep.variants": {}}

    def sweep(policies: list[str], wideband: bool) -> dict[str, float]:
        with tempfile.TemporaryDirectory() as folder:
            rows = hil.sweep(
                "wideband",
                Path(folder, "sweep"),
                policies=policies,
                policy_options={_PAPER: {"wideband": wideband}},
                snr_db=SNR_DB,
                model=model,
                trials=trials,
                overrides=keys,
                workers=1,
            ).rows
        return {row.policy: float(row.mean_gain or 0) for row in rows}

    return {**sweep([*_TOP, _PAPER], False), _WIDEBAND: sweep([_PAPER], True)[_PAPER]}


def planning_time() -> None:
    """CPU time of one plan, as a live run makes it, by turns."""
    priors = np.random.default_rng(0).dirichlet(np.full(64, 0.03), 200)
    spent_s = np.zeros(3)
    for prior in priors:
        marks = [time.process_time()]
        select(prior, SNR_DB, 256)
        marks.append(time.process_time())
        for compress in (False, True):
            select_wideband(prior[None], np.array([SNR_DB]), 256, 16, compress)
            marks.append(time.process_time())
        spent_s += np.diff(marks)
    paper, plain, compressed = 1e3 * spent_s / len(priors)
    print(f"One plan: the paper's {paper:.2f} ms, wideband {plain:.2f} ms, compressed {compressed:.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=Path, default=Path("models"), help="folder of trained models")
    parser.add_argument("--seeds", type=int, nargs="+", default=(0, 1, 2))
    parser.add_argument("--scenes", choices=("test", "training"), default="test")
    parser.add_argument("--trials", type=int, default=10_000)
    given = parser.parse_args()
    given.models.mkdir(parents=True, exist_ok=True)
    found = []
    for seed in given.seeds:
        if not (model := given.models / f"street-{seed}.model").exists():
            hil.train("street", model, seed=seed)
        found.append(gains(model, given.scenes, given.trials))
    means = {name: statistics.fmean(each[name] for each in found) for name in found[0]}
    print(f"Mean gain at {SNR_DB} dB, {given.trials} trials on {given.scenes} scenes")
    print_table(
        [
            ("policy", *(f"seed {seed}" for seed in given.seeds), "mean"),
            *((name, *(f"{each[name]:.4f}" for each in (*found, means))) for name in means),
        ]
    )
    best = max(_TOP, key=means.__getitem__)
    least = means[best] - MARGIN
    print(f"Target: {best}'s gain less {MARGIN}, {least:.4f}: {verdict(means[_WIDEBAND] >= least)}")
    planning_time()


if __name__ == "__main__":
    main()
