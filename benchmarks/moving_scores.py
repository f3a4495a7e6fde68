"""How far from the truth each way of scoring reads on the simulator, and how long its sweeps take.

python benchmarks/moving_scores.py [TRIALS]
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import hil
from hil.errors import HilWarning
from hil.store.reader import RunStore

CASES: dict[str, dict[str, Any]] = {
    "track, drive": {"policy": "track", "scenario.kind": "drive", "in_order": True},
    "prior-aware, street": {"policy": "prior-aware"},
    "prior-aware, GPS off by 5 m": {"policy": "prior-aware", "scenario.gps_error_m": 5},
}
OPTIONS: list[dict[str, int]] = [{}, {"every": 10}, {"beams": 16}, {"beams": 8}, {"beams": 4}]


def columns(folder: Path, keys: dict[str, Any]) -> dict[str, Any]:
    hil.run(out=folder, overrides=keys, in_process=True)
    with RunStore(folder) as store:
        return store.columns(["beam", "gain", "miss", "reference_age_s"])


def main(trials: int) -> None:
    warnings.simplefilter("ignore", HilWarning)
    print(
        "case | option | scored | gain | minus the truth | miss rate minus the truth | sweeps, ms an alignment"
    )
    for case, keys in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            truth = columns(Path(scratch, "truth"), keys | {"trials": trials})
            for number, option in enumerate(OPTIONS):
                scoring = {
                    f"scoring.{key}": value for key, value in {"method": "reference", **option}.items()
                }
                read = columns(Path(scratch, str(number)), keys | scoring | {"trials": trials})
                assert np.array_equal(read["beam"], truth["beam"]), "scoring changed a decision"
                gain, miss = (np.nanmean(read[name]) - truth[name].mean() for name in ("gain", "miss"))
                print(
                    f"{case} | {option or 'all'} | {np.isfinite(read['gain']).sum()} | "
                    f"{np.nanmean(read['gain']):.3f} | {gain:+.3f} | {miss:+.3f} | "
                    f"{1e3 * np.nansum(read['reference_age_s']) / trials:.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
