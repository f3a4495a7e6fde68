"""The gain that each policy keeps as `period_s` shrinks, on validation drives.

Run: python -m benchmarks.period path/to/deepsense/scenario?.csv

Each row of a drive is one alignment at every period, so this shows the cost of fewer rounds alone.
"""

import argparse
from pathlib import Path

from benchmarks.tracking import mean, open_case
from hil.cli.output import print_table

POLICIES = ("track", "adaptive", "prior-aware", "halving")
PERIODS_S = (None, 0.02, 0.01, 0.007, 0.004)
SNR_DB = -14


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, nargs="+", help="DeepSense's scenarios, each a file of drives")
    parser.add_argument("--models", type=Path, default=Path("models"), help="folder of trained models")
    parser.add_argument("--trials", type=int, default=1000, help="at least, for each dataset and cell")
    parser.set_defaults(validation=True)
    given = parser.parse_args()
    given.models.mkdir(parents=True, exist_ok=True)
    cases = [open_case(source, given) for source in given.data]

    def cell(policy: str, period_s: float | None) -> str:
        gain, rounds = (
            mean(cases, key, policy, SNR_DB, period_s=period_s) for key in ("mean_gain", "rounds")
        )
        return f"{gain:.3f} ({rounds:.1f})"

    heading = ("Gain (rounds)", *(f"{1e3 * each:g} ms" if each else "no period" for each in PERIODS_S))
    print_table([heading, *((name, *(cell(name, each) for each in PERIODS_S)) for name in POLICIES)])
    print(", ".join(f"{case.name}: {case.trials} trials" for case in cases))


if __name__ == "__main__":
    main()
