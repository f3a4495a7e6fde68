"""Weak links against the ideal receiver: `python -m benchmarks.synchronisation targets|limits`.

Every run is `street` with 256 pilots and no back-off. The ideal receiver knows time and carrier offset. Its
gain in each trial is averaged over 400 draws of the noise, for the same schedule and channel. `targets` runs
the shipped profiles on the virtual radio, and `limits` changes one thing at a time in the simulator.
"""

import argparse
import math
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hil.config.setup import Setup
from hil.errors import RunError
from hil.exact.arrays import Floats
from hil.experiment.resolution import resolve
from hil.store.reader import RunStore
from hil.store.records import Detail, TrialRecord
from hil.store.summary import Summary, summarise
from hil.workflows.launch import run

_BENCHES: dict[str, dict[str, Any]] = {
    "timed": {"impairments.carrier_offset_ppm": 1.0},
    "beacon": {"impairments.carrier_offset_ppm": 2.0, "impairments.clock_offset_ppm": 2.0},
}
_CLOCKS = "impairments.clocks."
_LIMITS: dict[str, dict[str, Any]] = {
    "None": {},
    "SNR -20 dB": {"snr_db": -20},
    "SNR -26 dB": {"snr_db": -26},
    "SNR -32 dB": {"snr_db": -32},
    "1 s between alignments": {_CLOCKS + "interval_s": 1},
    "10 s": {_CLOCKS + "interval_s": 10},
    "10 s, OCXOs, `wander_ppb: 0.1`": {
        _CLOCKS + "interval_s": 10,
        _CLOCKS + "oscillator": "ocxo",
        "waveform.wander_ppb": 0.1,
    },
    "Drift 5 ppb/s": {_CLOCKS + "drift_ppb_per_s": -5},
    "Drift 20 ppb/s": {_CLOCKS + "drift_ppb_per_s": -20},
    "Drift 100 ppb/s, 20 ms apart": {_CLOCKS + "drift_ppb_per_s": -100, _CLOCKS + "interval_s": 0.02},
    "Linewidth 300 Hz": {"impairments.phase_noise_hz": 300},
    "`poor-tcxo` (1 kHz)": {_CLOCKS + "oscillator": "poor-tcxo"},
    "`poor-tcxo` at 10 MS/s": {_CLOCKS + "oscillator": "poor-tcxo", "waveform.rate_hz": 1e7},
    "A step of 0.1 ppm": {_CLOCKS + "jump_ppm": -0.1, _CLOCKS + "jump_at_trial": 700},
}
_DRAWS = 400
_COLUMNS = ("Gain below ideal", "Energy", "Airtime", "Failed", "Unscored")


def ideal_gain(row: TrialRecord, detail: Detail, random: np.random.Generator) -> float:
    """The mean gain of a receiver that meets white noise alone, and picks the strongest slot."""
    gains, [sent] = detail.beam_gains, detail.rounds
    assert gains is not None and row.snr_db is not None
    probed, counts = gains[list(sent.beams)], np.array(sent.repetitions)
    noise = random.normal(size=(_DRAWS, len(counts), 2)).view(np.complex128)[..., 0] / np.sqrt(2 * counts)
    return float(probed[np.abs(np.sqrt(probed * 10 ** (row.snr_db / 10)) + noise).argmax(axis=1)].mean())


def _run(setup: Setup) -> tuple[Summary, Floats]:
    """With what each scored trial lost. A run that gives up is reported as far as it came."""
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        folder = f"{scratch}/run"
        try:
            summary = run(setup, folder, in_process=True)
        except RunError:
            summary = summarise(folder)
        with RunStore(folder) as store:
            scored = ((row, detail, row.gain) for row, detail in store.trials() if row.gain is not None)
            return summary, np.array([ideal_gain(row, detail, random) - gain for row, detail, gain in scored])


def _cells(setup: Setup) -> list[str]:
    summary, losses = _run(setup)
    failed = f"{summary.failed / max(summary.trials, 1):.1%}"
    if summary.status != "done" or len(losses) < 2:
        return [f"gave up at trial {summary.trials}", "", "", failed, ""]
    return [
        f"{losses.mean():.3f} ± {1.96 * losses.std(ddof=1) / math.sqrt(len(losses)):.3f}",
        f"{summary.energy_ratio:.2f}",
        f"{summary.airtime_ratio:.2f}",
        failed,
        f"{summary.unlocked / summary.trials:.1%}",
    ]


def targets(common: Mapping[str, Any]) -> Iterator[list[str]]:
    yield ["Profile", "SNR", *_COLUMNS]
    for profile in ("usrp-timed", "usrp-beacon"):
        for snr_db in (-14, -20):
            overrides = {**common, "snr_db": snr_db}
            setup = resolve("street", backend="soapy", profile=profile, virtual=True, overrides=overrides)
            yield [f"`{profile}`", f"{snr_db} dB", *_cells(setup)]


def limits(common: Mapping[str, Any], only: str) -> Iterator[list[str]]:
    yield ["Change", "`sync`", *_COLUMNS]
    for name, change in _LIMITS.items():
        for sync, bench in _BENCHES.items() if only in name else ():
            keys = {"waveform.sync": sync, "waveform.max_offset_ppm": 4, "impairments.max_delay_s": 1e-4}
            setup = resolve("street", overrides={**common, **keys, **bench, **change})
            yield [name if sync == "timed" else "", f"`{sync}`", *_cells(setup)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("targets", "limits"))
    parser.add_argument("--trials", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the limits whose name holds this text")
    options = parser.parse_args()
    common = {"trials": options.trials, "seed": options.seed, "waveform.pilot_backoff_db": 0}
    rows = targets(common) if options.table == "targets" else limits(common, options.only)
    for number, row in enumerate(rows):
        print(f"| {' | '.join(row)} |" + (f"\n{'|---' * len(row)}|" if number == 0 else ""), flush=True)


if __name__ == "__main__":
    main()
