"""The error of the estimated SNR, for every shipped policy: `python -m benchmarks.snr_estimate`.

Each cell is the mean error in dB over the second half of its trials, with the policy acting on the estimate.
The estimate starts 6 dB too high and too low by turns. A star marks a warning that the pilots cannot tell.
"""

import argparse
import itertools
import warnings
from typing import Any

import numpy as np

import hil
from hil.engine.alignment import Engine
from hil.engine.snr_estimate import SnrEstimate
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.shared_channels import SharedChannels

_SNRS_DB = (-20.0, -14.3, -8.5, -2.7, 4.4, 10.0)
_FEW = ("prior-aware", "exhaustive", "adaptive")
_CASES: list[tuple[str, dict[str, Any], tuple[str, ...]]] = [
    ("street", {}, (*_FEW, "top-1", "top-4", "bayes", "hierarchical", "hiepm", "halving")),
    ("street", {"snr_spread_db": 3}, (*_FEW, "top-1")),
    ("street", {"waveform.subcarriers": 8}, _FEW),
    ("drive", {}, ("track", "last-beam", "kalman")),
    ("pairs", {}, ("prior-aware", "adaptive", "two-stage")),
]


def error_db(name: str, keys: dict[str, Any], start_error_db: float) -> tuple[float, bool]:
    """And whether it warned."""
    setup = hil.resolve(name, overrides=keys)
    pipeline, errors = setup.pipeline, []
    batch = SharedChannels(pipeline, setup.wide_beams).batch(0, pipeline.trials)
    pilots = DrawnPilots(pipeline, batch)
    estimate = SnrEstimate(pipeline.model_copy(update={"snr_db": pipeline.snr_db + start_error_db}))
    with Engine.open(pipeline) as engine, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for trial in range(pipeline.trials):
            errors.append(estimate.snr_db - pipeline.snr_db)
            belief = engine.believe(
                trial, tuple(batch.features[trial]), estimate.snr_db, batch.situation(trial)
            )
            outcome = engine.align(trial, belief, pilots.probe(trial))
            engine.learn(outcome)
            estimate.add(belief.prior, outcome.rounds)
            estimate.warn_if_unsure(trial)
    return float(np.mean(errors[len(errors) // 2 :])), any("cannot tell" in str(w.message) for w in caught)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    given = vars(parser.parse_args())
    print(f"| Pipeline | Policy | {' | '.join(f'{snr_db:g} dB' for snr_db in _SNRS_DB)} |")
    print("|---" * (2 + len(_SNRS_DB)) + "|")
    starts_db = itertools.cycle((6.0, -6.0))
    for name, keys, policies in _CASES:
        label = " ".join([name, *(f"{key}={value}" for key, value in keys.items())])
        for policy in policies:
            next(starts_db)  # so that each column has both starts
            cells = [
                error_db(name, given | keys | {"policy": policy, "snr_db": snr_db}, next(starts_db))
                for snr_db in _SNRS_DB
            ]
            row = " | ".join(f"{error:+.1f}{'*' * warned}" for error, warned in cells)
            print(f"| {label} | {policy} | {row} |", flush=True)


if __name__ == "__main__":
    main()
