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
from hil.config.loading import load_pipeline
from hil.errors import HilWarning
from hil.radio.world import open_world
from hil.store.reader import RunStore

CASES: dict[str, dict[str, Any]] = {
    "track, drive": {"policy": "track", "scenario.kind": "drive", "in_order": True},
    "prior-aware, street": {"policy": "prior-aware"},
    "prior-aware, GPS off by 5 m": {"policy": "prior-aware", "scenario.gps_error_m": 5},
    "track, drive, timed": {
        "policy": "track",
        "scenario.kind": "drive",
        "in_order": True,
        "waveform.sync": "timed",
        "waveform.pilot_backoff_db": 0,
        "waveform.rate_hz": 1e6,
    },
}
OPTIONS: list[dict[str, int]] = [{}, {"every": 10}, {"beams": 16}, {"beams": 8}, {"beams": 4}]


def columns(folder: Path, keys: dict[str, Any]) -> dict[str, Any]:
    hil.run("street", out=folder, overrides=keys, in_process=True)
    with RunStore(folder) as store:
        return store.columns(["beam", "gain", "miss", "reference_age_s"])


def main(most: int) -> None:
    warnings.simplefilter("ignore", HilWarning)
    print("case | option | scored | gain | minus the truth | the same of the miss rate | sweeps, ms a trial")
    for case, keys in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            trials = most // 5 if "waveform.sync" in keys else most
            world = open_world(load_pipeline("street", keys))
            truth = world.gains(world.draw(np.arange(trials)).samples)
            for number, option in enumerate(OPTIONS):
                scoring = {
                    f"scoring.{key}": value for key, value in {"method": "reference", **option}.items()
                }
                read = columns(Path(scratch, str(number)), keys | scoring | {"trials": trials})
                # Against the same decisions: in timed frames a sweep moves the later ones, and their noise.
                true_gain = truth[np.arange(trials), np.nan_to_num(read["beam"]).astype(int)]
                gain = np.nanmean(read["gain"]) - true_gain.mean()
                miss = np.nanmean(read["miss"]) - (true_gain < 1).mean()
                print(
                    f"{case} | {option or 'all'} | {np.isfinite(read['gain']).sum()} | "
                    f"{np.nanmean(read['gain']):.3f} | {gain:+.3f} | {miss:+.3f} | "
                    f"{1e3 * np.nansum(read['reference_age_s']) / trials:.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
