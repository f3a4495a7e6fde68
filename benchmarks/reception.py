"""How well and how fast the UE receives without a common clock.

    python -m benchmarks.reception [--trials N] [--only target|limits|speed]

Frames cross the simulator's air with an unknown delay, carrier offset, clock offset and DC offset. One slot,
drawn at random, holds all the power, so the ideal receiver's miss probability is known exactly.
"Power kept" is the signal power in that slot's average, over the ideal receiver's; 0.89 is a loss of 0.5 dB.
"""

import argparse
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import integrate, special

from hil.config.impairments import Impairments
from hil.config.loading import load_profile, shipped
from hil.config.waveform import Waveform
from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.method.detector import strongest
from hil.phy.modem import Modem
from hil.radio.interfaces import FrameId
from sim_backend.converter import Converter
from sim_backend.propagation import Propagation

BUDGET = 256


@dataclass(frozen=True)
class Case:
    name: str
    snr_db: float = -14.0
    slots: int = 2
    waveform: dict[str, Any] = field(default_factory=dict)
    impairments: dict[str, Any] = field(default_factory=dict)


TARGET = [
    Case(f"{sync}, {slots} slots", slots=slots, waveform={"sync": sync})
    for sync in ("preamble", "bursts")
    for slots in (2, 4)
]
LIMITS = [
    *(Case(f"{sync}, 64 slots", slots=64, waveform={"sync": sync}) for sync in ("preamble", "bursts")),
    *(Case(f"SNR {snr} dB", snr_db=snr) for snr in (-20, -21.5, -24, -26)),
    Case("SNR -26 dB, chirp 1024", snr_db=-26, waveform={"chirp_samples": 1024}),
    *(Case(f"back-off {db} dB", waveform={"pilot_backoff_db": db}) for db in (14, 12, 10, 8)),
    Case("back-off 6 dB, chirp 2048", waveform={"pilot_backoff_db": 6, "chirp_samples": 2048}),
    *(
        Case(f"offset {ppm} ppm", impairments={"carrier_offset_ppm": ppm, "carrier_spread_ppm": 0})
        for ppm in (2, 4.4, 4.8)
    ),
    *(Case(f"linewidth {hz} Hz", impairments={"phase_noise_hz": hz}) for hz in (30, 100, 300, 1000, 3000)),
]


class Link:
    def __init__(self, waveform: Waveform, **changes: Any) -> None:
        faults = {
            "carrier_spread_ppm": min(2, waveform.max_offset_ppm),
            "clock_offset_ppm": 2,
            "dc_offset_db": 10,
            "max_delay_s": 2e-3,
            "max_gap_s": 2e-3 if waveform.sync == "bursts" else 0,
        }
        impairments = Impairments(**(faults | changes))
        self.modem = Modem(waveform)
        self._propagation = Propagation(waveform, impairments, seed=0)
        self._converter = Converter(impairments, seed=0)

    def capture(self, trial: int, repetitions: list[int], amplitudes: np.ndarray, snr_db: float) -> Samples:
        frame_id = FrameId(trial, 0, trial)
        responses = np.outer(amplitudes, np.ones(self.modem.waveform.subcarriers, dtype=complex))
        signal = self._propagation.carry(
            frame_id, self.modem.frame(repetitions), responses, 10 ** (snr_db / 10)
        )
        return self._converter.capture(frame_id, signal)


def ideal_miss(snr_db: float, slots: int) -> float:
    """One Rician magnitude against the largest of the other slots' Rayleigh ones."""
    mean = math.sqrt(10 ** (snr_db / 10) * (BUDGET // slots))

    def hit(x: float) -> float:
        rician = 2 * x * math.exp(-((x - mean) ** 2)) * special.i0e(2 * x * mean)
        return float(rician * (1 - math.exp(-x * x)) ** (slots - 1))

    return float(1 - integrate.quad(hit, 0, mean + 10)[0])


def accuracy(case: Case, trials: int) -> str:
    link = Link(Waveform(**({"sync": "preamble"} | case.waveform)), **case.impairments)
    repetitions = [BUDGET // case.slots] * case.slots
    found = missed = refused = 0
    powers = []
    for trial, right in enumerate(np.random.default_rng(0).integers(case.slots, size=trials)):
        samples = link.capture(trial, repetitions, np.arange(case.slots) == right, case.snr_db)
        try:
            reception = link.modem.receive(samples, repetitions)
        except AttemptError:
            refused += 1
            continue
        found += reception.locked
        missed += int(strongest(reception.averages) != right)
        powers.append(abs(reception.averages[right, 0]) ** 2 / reception.noise_power - 1 / repetitions[0])
    kept = np.mean(powers) / 10 ** (case.snr_db / 10)
    kept_error = 1.96 * np.std(powers) / math.sqrt(len(powers)) / 10 ** (case.snr_db / 10)
    miss = (missed + refused) / trials
    error = 1.96 * math.sqrt(miss * (1 - miss) / trials)
    return (
        f"| {case.name} | {found / trials:.2%} | {refused} | {miss:.3f} ± {error:.3f} "
        f"| {ideal_miss(case.snr_db, case.slots):.3f} | {ideal_miss(case.snr_db - 0.5, case.slots):.3f} "
        f"| {kept:.2f} ± {kept_error:.2f} |"
    )


def speed_factor(waveform: Waveform, repetitions: list[int], snr_db: float) -> float:
    """A capture's duration over the CPU time that it takes to receive, with every slot visible."""
    link = Link(waveform)
    factors = []
    for trial in range(25):
        samples = link.capture(trial, repetitions, np.ones(len(repetitions)), snr_db)
        began = time.process_time()
        link.modem.receive(samples, repetitions)
        factors.append(len(samples) / waveform.rate_hz / (time.process_time() - began))
    return float(np.median(factors))


def speeds() -> Iterator[str]:
    yield "| Profile | Sync | MS/s | 4 slots, -14 dB | 64 slots, +10 dB |\n|---|---|---|---|---|"
    for name in shipped("firmware_cfg"):
        waveform = load_profile(name).waveform
        few, many = speed_factor(waveform, [64] * 4, -14), speed_factor(waveform, [4] * 64, 10)
        yield f"| {name} | {waveform.sync} | {waveform.rate_hz / 1e6:g} | {few:.1f} | {many:.1f} |"


def accuracies(cases: list[Case], trials: int) -> Iterator[str]:
    yield "| Case | Found | Refused | Miss, 95% | Ideal | Ideal 0.5 dB lower | Power kept, 95% |"
    yield "|---|---|---|---|---|---|---|"
    for case in cases:
        yield accuracy(case, trials if case.slots <= 4 else math.ceil(trials / 10))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=10_000, help="for the target; a fifth of it for limits")
    parser.add_argument("--only", choices=["target", "limits", "speed"])
    arguments = parser.parse_args()
    if arguments.trials < 5:
        parser.error("--trials must be 5 or more")
    tables = {
        "target": accuracies(TARGET, arguments.trials),
        "limits": accuracies(LIMITS, arguments.trials // 5),
        "speed": speeds(),
    }
    for name, rows in tables.items():
        if arguments.only in (None, name):
            print(f"\n{name}\n")
            for row in rows:
                print(row, flush=True)


if __name__ == "__main__":
    main()
