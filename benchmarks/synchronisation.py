"""Weak links against the ideal receiver: `python -m benchmarks.synchronisation targets|limits|rig`.

Every run is `street` with 256 pilots and no back-off. The ideal receiver knows time and carrier offset. Its
gain in each trial is averaged over 400 draws of the noise, for the same schedule and channel. `targets` runs
the shipped profiles on the virtual radio, and `limits` changes one thing at a time in the simulator. `rig`
runs the profiles through the drivers' real modules on the wall clock, at one position.
"""

import argparse
import json
import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from subprocess import CompletedProcess
from typing import Any

import numpy as np

from benchmarks.rig.bench import DriverRig, RigRadio
from hil.config.setup import Setup
from hil.config.waveform import Waveform
from hil.errors import RunError
from hil.exact.arrays import Floats, Ints
from hil.experiment.resolution import resolve
from hil.store.reader import RunStore
from hil.store.records import Detail, TrialRecord
from hil.store.summary import Summary, summarise
from hil.workflows.launch import run

BENCHES: dict[str, dict[str, Any]] = {
    "timed": {"impairments.carrier_offset_ppm": 1.0},
    "beacon": {"impairments.carrier_offset_ppm": 2.0, "impairments.clock_offset_ppm": 2.0},
}
_CLOCKS = "impairments.clocks."
_LIMITS: dict[str, dict[str, Any]] = {
    "None": {},
    "SNR -20 dB": {"snr_db": -20},
    "SNR -26 dB": {"snr_db": -26, "trials": 400},
    "SNR -32 dB": {"snr_db": -32, "trials": 3},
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
    "A step of 0.1 ppm": {_CLOCKS + "jump_ppm": -0.1, _CLOCKS + "jump_at_trial": 500},
}
_UE = RigRadio("x310", "ue", epoch_s=4321.7, error_ppm=-1.0)
RIG_BENCHES = {
    "usrp-timed": (
        RigRadio("x310", "fe", epoch_s=12.3, error_ppm=1.0, converter_hz=-20e3, latched=True),
        _UE,
    ),
    "usrp-beacon": (RigRadio("x310", "fe", epoch_s=12.3, error_ppm=1.0, latched=True), _UE),
}
RIG_BEAM = 7
"""Among those that `street`'s prior probes at the profiles' position, and not its first choice."""
_DRAWS = 400
_COLUMNS = ("Gain below ideal", "Energy", "Airtime", "Failed", "Unscored")


def _picks(
    gains: Floats, repetitions: Sequence[int], snr_db: float, random: np.random.Generator, draws: int
) -> Ints:
    """The strongest slot in each draw of white noise."""
    noise = random.normal(size=(draws, len(gains), 2)) @ [1, 1j] / np.sqrt(2 * np.array(repetitions))
    slots: Ints = np.abs(np.sqrt(gains * 10 ** (snr_db / 10)) + noise).argmax(axis=1)
    return slots


def ideal_gain(row: TrialRecord, detail: Detail, random: np.random.Generator) -> float:
    """The mean gain of a receiver that meets white noise alone, and picks the strongest slot."""
    gains, [sent] = detail.beam_gains, detail.rounds
    assert gains is not None and row.snr_db is not None
    probed = gains[list(sent.beams)]
    return float(probed[_picks(probed, sent.repetitions, row.snr_db, random, _DRAWS)].mean())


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
        for sync, bench in BENCHES.items() if only in name else ():
            keys = {"waveform.sync": sync, "waveform.max_offset_ppm": 4, "impairments.max_delay_s": 1e-4}
            setup = resolve("street", overrides={**common, **keys, **bench, **change})
            yield [name if sync == "timed" else "", f"`{sync}`", *_cells(setup)]


def _rig_gains() -> Floats:
    """The other beams lie 10 to 26 dB below `RIG_BEAM`."""
    return np.where(np.arange(64) == RIG_BEAM, 1.0, np.random.default_rng(0).uniform(0.05, 0.3, 64) ** 2)


def weak_rig(folder: Path, snr_db: float, *radios: RigRadio) -> DriverRig:
    rig = DriverRig(folder, *radios)
    rig.air.set_channel(
        np.sqrt(_rig_gains()) * np.exp(2j * np.arange(64)), snr_db, Waveform(sync="timed", pilot_backoff_db=0)
    )
    rig.air.set(delay_ns=61_400)
    return rig


def on_rig(rig: DriverRig, command: str, profile: str, *words: object) -> CompletedProcess[str]:
    """`hil run` or `hil doctor` with a shipped profile, on the rig's radios."""
    sender, hearer = rig.radios[0], rig.radios[-1]
    keys = {
        "frontend.device": sender.device,
        "ue.device": "null" if hearer is sender else hearer.device,
        "steering.bank": "FP0A" if sender.model == "x310" else "FP0",
    }
    options = ["--backend", "soapy", "--out", "run"] if command == "run" else []
    settings = (f"--set=profile.{key}={value}" for key, value in keys.items())
    return rig.hil(command, "--profile", profile, "--json", *options, *settings, *words, timeout_s=3600)


def through_drivers(trials: int) -> Iterator[list[str]]:
    yield ["Profile", "Right beam", "Ideal", *_COLUMNS[1:], "Retried frames"]
    for profile, radios in RIG_BENCHES.items():
        with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch:
            rig = weak_rig(Path(scratch), -14, *radios)
            done = on_rig(rig, "run", profile, "--trials", trials, "--set=scoring.method=none")
            if done.returncode:
                raise SystemExit(done.stderr)
            summary, random = json.loads(done.stdout), np.random.default_rng(0)
            with RunStore(rig.folder / "run") as store:
                ended = [(row, detail) for row, detail in store.trials() if row.locked]
        [sent] = ended[0][1].rounds
        right = _picks(_rig_gains()[list(sent.beams)], sent.repetitions, -14, random, 100_000)
        yield [
            f"`{profile}`",
            f"{np.mean([row.beam == RIG_BEAM for row, _ in ended]):.3f}",
            f"{np.mean(np.array(sent.beams)[right] == RIG_BEAM):.3f}",
            f"{summary['energy_ratio']:.2f}",
            f"{summary['airtime_ratio']:.2f}",
            f"{summary['failed'] / trials:.1%}",
            f"{summary['unlocked'] / trials:.1%}",
            str(sum(summary["faults"].values())),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("targets", "limits", "rig"))
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the limits whose name holds this text")
    options = parser.parse_args()
    common = {"trials": options.trials, "seed": options.seed, "waveform.pilot_backoff_db": 0}
    tables = {
        "targets": targets(common),
        "limits": limits(common, options.only),
        "rig": through_drivers(options.trials),
    }
    for number, row in enumerate(tables[options.table]):
        print(f"| {' | '.join(row)} |" + (f"\n{'|---' * len(row)}|" if number == 0 else ""), flush=True)


if __name__ == "__main__":
    main()
