"""What a moving user gets on `drive`, beside each target: `python -m benchmarks.motion [--validation]`.

Rows have 256 pilots at -14 dB and a period of 20 ms. `track` runs through the whole receiver, with `timed`
and with `beacon`. Its gain in a still channel and the baselines come from drawn pilots, on the same cars.
Those pay for no beacon and never lose the lock, so both comparisons lean against `track`. So does the time of
scoring: a still channel's gain is that of the instant, and a moving one's that of half a period later.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Mapping
from typing import Any

import hil
from benchmarks.doppler import MOVING_BENCHES
from benchmarks.tracking import PAPER, verdict
from hil.cli.output import log, print_table
from hil.engine.measures import PublishedMeasures
from hil.store.summary import Summary
from hil.sweep.results import SweepRow

SYNCS = ("timed", "beacon")
BASELINES = (PAPER, "bayes", "adaptive", "last-beam", "kalman")
TRIALS = {3.0: 4400, 30.0: 2200, 60.0: 2200, 120.0: 1100}
"""By speed in km/h. A car takes about 6,700 trials over its speed, and the test scenes hold 20 cars."""
LEAST_LOCKED, MOST_GAIN_LOST, MOST_BEACON_ENERGY, FASTEST_TARGET_KMH = 0.99, 0.03, 2.0, 60.0
FEEDBACK_KMH = 60.0

_HEADINGS = ["policy", "gain", "shortfall ratio", "bit/s/Hz", "5th percentile", "availability"]
_COMMON = {"period_s": 0.02, "waveform.pilot_backoff_db": 0, "snr_db": -14, "budget": 256}


def live(sync: str, keys: Mapping[str, Any]) -> Summary:
    keys = {**MOVING_BENCHES[sync], "impairments.max_delay_s": 1e-4, "scenario.motion": True, **keys}
    with tempfile.TemporaryDirectory() as scratch:
        return hil.run("drive", out=f"{scratch}/run", overrides=keys, in_process=True)


def drawn(policies: tuple[str, ...], keys: Mapping[str, Any]) -> tuple[SweepRow, ...]:
    """With the frames of `timed`."""
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "waveform.sync is timed", hil.HilWarning)
        keys = {"waveform.sync": "timed", **keys}
        return hil.sweep("drive", f"{scratch}/sweep", policies=policies, overrides=keys, workers=1).rows


def delivered(name: str, gain: float, paper_gain: float, measures: PublishedMeasures) -> list[str]:
    mean, interval = measures.spectral_efficiency, measures.spectral_efficiency_ci
    margin = f" +-{interval[1] - mean:.2f}" if mean and interval else ""
    figures = f"{mean:.2f}{margin}", f"{measures.spectral_efficiency_p5:.2f}", f"{measures.availability:.3f}"
    return [name, f"{gain:.3f}", f"{(1 - gain) / (1 - paper_gain):.2f}", *figures]


def one_speed(speed_kmh: float, keys: Mapping[str, Any]) -> None:
    keys = {**_COMMON, "scenario.speed_kmh": speed_kmh, **keys}
    [still] = drawn(("track",), keys)
    baselines = drawn(BASELINES, keys | {"scenario.motion": True})
    runs = {sync: live(sync, keys) for sync in SYNCS}
    print(f"\n{speed_kmh:g} km/h, {still.trials:,} trials, {still.drives} cars")
    named = [(row.policy, row) for row in baselines] + [(f"track, {sync}", run) for sync, run in runs.items()]
    rows = [delivered(name, each.mean_gain or 0.0, baselines[0].mean_gain, each) for name, each in named]
    print_table([_HEADINGS, *rows])
    rival = max(baselines, key=lambda row: row.spectral_efficiency or 0.0)
    for sync, run in runs.items():
        locked, lost = run.scored / run.trials, still.mean_gain - (run.mean_gain or 0.0)
        energy = (run.airtime_ms["preamble"] or 0.0) / (run.airtime_ms["pilots"] or 1.0)
        lead = (run.spectral_efficiency or 0.0) - (rival.spectral_efficiency or 0.0)
        checks = {
            f"locked {locked:.2%} (at least {LEAST_LOCKED:.0%})": locked >= LEAST_LOCKED,
            f"gain {lost:.3f} under the still channel's {still.mean_gain:.3f} (at most {MOST_GAIN_LOST})": (
                lost <= MOST_GAIN_LOST
            ),
            f"beacons {energy:.2f} of the pilots' energy (at most {MOST_BEACON_ENERGY:g})": (
                energy <= MOST_BEACON_ENERGY
            ),
            f"{lead:+.2f} bit/s/Hz on {rival.policy}, the best baseline (above 0)": lead > 0,
        }
        for text, met in checks.items():
            print(f"{sync}: {text}: {verdict(met) if speed_kmh <= FASTEST_TARGET_KMH else 'no target'}")


def each_feedback(keys: Mapping[str, Any]) -> None:
    """On drawn pilots, for `track` too."""
    print(f"\n{FEEDBACK_KMH:g} km/h with each feedback")
    keys = {**_COMMON, "scenario.motion": True, "scenario.speed_kmh": FEEDBACK_KMH, **keys}
    table = []
    for kind in ("averages", "rsrp", "index"):
        rows = drawn((PAPER, "bayes", "adaptive", "track"), keys | {"feedback": kind})
        table += [delivered(f"{row.policy}, {kind}", row.mean_gain, rows[0].mean_gain, row) for row in rows]
    print_table([_HEADINGS, *table])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validation", action="store_true", help="the training cars, with another seed")
    parser.add_argument("--speeds", type=float, nargs="+", default=list(TRIALS), metavar="KMH")
    parser.add_argument("--trials", type=int, help="for every row")
    options = parser.parse_args()
    keys = {"scenario.scenes": "training", "seed": 1} if options.validation else {}
    if options.validation:
        warnings.filterwarnings("ignore", ".*train", hil.HilWarning)
    for speed_kmh in options.speeds:
        one_speed(speed_kmh, keys | {"trials": options.trials or TRIALS.get(speed_kmh, 2200)})
        log(f"{time.process_time():.0f} CPU seconds so far")
    if FEEDBACK_KMH in options.speeds:
        each_feedback(keys | {"trials": options.trials or TRIALS[FEEDBACK_KMH]})


if __name__ == "__main__":
    main()
