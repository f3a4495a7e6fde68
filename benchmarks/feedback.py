"""Compares the policies under each feedback: their gain, the bits that the UE sends, and their calibration.

Run: python -m benchmarks.feedback path/to/deepsense/scenario?.csv

Models and --validation are as in benchmarks.tracking. Without data it takes the simulated drives.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from benchmarks.tracking import PAPER, Case, gain, mean, open_case, ratio_interval, verdict
from hil.cli.output import print_table
from hil.errors import InputError
from hil.experiment.resolution import resolve
from hil.policies.values import FeedbackKind

POLICIES = (PAPER, "bayes", "adaptive", "last-beam", "kalman", "track")
TARGET_DB, RATIO_TARGET = -14, 0.55


def compare(cases: Sequence[Case], policies: Sequence[str], snr_db: float, kinds: Sequence[str]) -> None:
    print(f"\n{snr_db:g} dB, 256 pilots")
    paper = gain(cases, PAPER, snr_db)
    rows: list[Sequence[str]] = [
        ("policy", "feedback", "gain", "shortfall ratio (95%)", "bits", "rounds", "calibration error")
    ]
    for policy in policies:
        for kind in kinds:
            found = gain(cases, policy, snr_db, feedback=kind)
            low, high = ratio_interval(cases, policy, snr_db, feedback=kind)
            ratio = f"{(1 - found) / (1 - paper):.3f} ({low:.2f} to {high:.2f})"
            costs = (
                f"{mean(cases, name, policy, snr_db, feedback=kind):.1f}"
                for name in ("feedback_bits", "rounds")
            )
            stated = cases[0].measures(policy, snr_db, feedback=kind)["calibration_error"] is not None
            error = f"{mean(cases, 'calibration_error', policy, snr_db, feedback=kind):.3f}" if stated else ""
            rows.append((policy, kind, f"{found:.3f}", ratio, *costs, error))
    print_table(rows)
    if snr_db == TARGET_DB and "track" in policies and "rsrp" in kinds:
        met = 1 - gain(cases, "track", snr_db, feedback="rsrp") <= RATIO_TARGET * (1 - paper)
        print(f"Target: with rsrp, track has a ratio of {RATIO_TARGET}: {verdict(met)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, nargs="*", help="DeepSense's scenarios, each a file of drives")
    parser.add_argument("--models", type=Path, default=Path("models"), help="folder of trained models")
    parser.add_argument("--trials", type=int, default=2000, help="at least, for each dataset and row")
    parser.add_argument("--validation", action="store_true", help="leave the test scenes unseen")
    parser.add_argument("--policies", nargs="+", default=POLICIES)
    parser.add_argument(
        "--feedback", nargs="+", choices=get_args(FeedbackKind), default=get_args(FeedbackKind)
    )
    parser.add_argument("--snr-db", type=float, nargs="+", default=(-14, -8))
    given = parser.parse_args()
    given.models.mkdir(parents=True, exist_ok=True)
    cases = [open_case(source, given) for source in given.data]
    for snr_db in given.snr_db:
        compare(
            cases or [Case("drive", resolve("drive").pipeline, given.trials)],
            given.policies,
            snr_db,
            given.feedback,
        )


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        raise SystemExit(str(error)) from None
