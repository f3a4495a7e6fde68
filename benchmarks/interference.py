"""The receiver in a lab's noise: `python -m benchmarks.interference [--recording PATH]`.

Every run is `street` with 256 pilots in the simulator, at -14 and -20 dB, with `prior-aware` and `bayes`. A
row's loss is the mean gain of the scrambled waveform in white noise, less that in the row's noise. The first
row compares the plain waveform with the scrambled one. Both runs of a pair meet the same channels and the
same thermal noise, so most trials cancel; a recording replaces that noise, and its interval is wider.
A cell pools its four runs, which have seeds of their own; `--each` lists them too. Intervals are 95%.
A trial that the row's noise leaves unscored counts with a gain of 0. With no transmitter the receiver is set
as in those four runs, and the plain waveform's false locks stand beside the scrambled one's.
"""

import argparse
import math
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from hil.errors import HilWarning, RunError
from hil.exact.arrays import Floats, Samples
from hil.experiment.resolution import resolve
from hil.phy.modem import Modem
from hil.phy.sync.synchroniser import Synchroniser
from hil.radio.interfaces import FrameId
from hil.store.reader import RunStore
from hil.workflows.launch import run
from sim_backend.converter import Converter

Keys = dict[str, Any]

_RATE_HZ, _HZ_PER_PPM, _INTERVAL_S = 1e6, 28e3, 0.1
_BENCHES: dict[str, Keys] = {
    "timed": {"waveform.max_offset_ppm": 0, "waveform.pilot_backoff_db": 0},
    "beacon": {
        "waveform.max_offset_ppm": 4,
        "waveform.pilot_backoff_db": 0,
        # Downwards, since a recording at a lower rate has less noise at its filter's edge.
        "impairments.carrier_offset_ppm": -2.0,
        "impairments.clock_offset_ppm": -2.0,
    },
    "preamble": {"impairments.carrier_offset_ppm": 1.0},
}
_WHITE, _RECORDING = "White, against the plain waveform", "The recording"
_MOST_LOSS = {_WHITE: 0.005, _RECORDING: 0.06}
_BINS = 4
_SILENT_SEARCH_S, _SILENT_TRIALS = 0.1, 10


class Outcomes(NamedTuple):
    """Of each trial of a run. Not a number where it was not scored."""

    gains: Floats
    hits: Floats
    confidences: Floats
    locks: int
    """The trials that were stored as locked."""
    receiver_s: float


def noises(sync: str, trials: int, recording: str | None) -> dict[str, Keys]:
    pilots_hz = _RATE_HZ / 4 + _BENCHES[sync].get("impairments.carrier_offset_ppm", 0) * _HZ_PER_PPM

    def spur(power_db: float, offset_hz: float, drift: float = 0.0) -> Keys:
        tone = {"offset_hz": offset_hz, "power_db": power_db, "drift_hz_per_s": drift}
        return {"impairments.spurs": [tone]}

    def bursts(duration_s: float) -> Keys:
        return {"impairments.bursts": {"duration_s": duration_s, "power_db": 20, "duty": 0.05}}

    return {
        _WHITE: {},
        "Spur of 0 dB on the pilots": spur(0, pilots_hz),
        "Spur of -12 dB, 1.5 kHz off": spur(-12, pilots_hz + 1500),
        "Spur of -21 dB, 10 kHz off": spur(-21, pilots_hz - 10e3),
        "Spur of 0 dB that crosses the band": spur(0, 0, _RATE_HZ / (trials * _INTERVAL_S)),
        "Bursts of 20 µs": bursts(2e-5),
        "Bursts of 200 µs": bursts(2e-4),
        "Bursts of 2 ms": bursts(2e-3),
        **({_RECORDING: {"impairments.noise_recording": recording}} if recording else {}),
    }


@contextmanager
def _receiver_time() -> Iterator[list[float]]:
    """Collects the CPU time of each frame and beacon that the UE measures."""
    spent: list[float] = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **keys: Any) -> Any:
            begun = time.process_time()
            result = method(*args, **keys)
            spent.append(time.process_time() - begun)
            return result

        return call

    with patch.multiple(Modem, receive=timed(Modem.receive), sound=timed(Modem.sound)):
        yield spent


@contextmanager
def _paired_noise(seed: int) -> Iterator[None]:
    """Draws the thermal noise of a trial's frames whatever their time, and turns it with the signal's phase.

    It stays white, Gaussian and independent of the signal. But a slot's average now meets the same noise
    under any code and any phase of the carrier.
    """
    capture, drawn = Converter.capture, Counter[tuple[int, int]]()

    def paired(self: Converter, frame_id: FrameId, signal: Samples, length: int = 0, **keys: Any) -> Samples:
        length = max(length, len(signal))
        drawn[frame_id.trial, length] += 1
        random = np.random.default_rng([seed, frame_id.trial, length, drawn[frame_id.trial, length]])
        noise = random.normal(scale=math.sqrt(0.5), size=2 * length).view(np.complex128)
        noise[: len(signal)] *= np.exp(1j * np.angle(signal))
        self._ready = {(frame_id, length): noise}
        return capture(self, frame_id, signal, length, **keys)

    with patch.object(Converter, "capture", paired):
        yield


def outcomes(sync: str, keys: Keys) -> Outcomes:
    """A run that gives up is reported as far as it came."""
    bench = {"waveform.sync": sync, "waveform.scramble": True, "impairments.max_delay_s": 1e-4}
    setup = resolve("street", overrides={**bench, **_BENCHES[sync], **keys})
    columns, locks = np.full((3, keys["trials"]), np.nan), 0
    with tempfile.TemporaryDirectory() as scratch, _receiver_time() as spent, _paired_noise(keys["seed"]):
        with suppress(RunError):
            run(setup, f"{scratch}/run", in_process=True)
        with RunStore(f"{scratch}/run") as store:
            for row, _ in store.trials():
                locks += bool(row.locked)
                if row.gain is not None:
                    columns[:, row.trial] = row.gain, not row.miss, row.confidence
    return Outcomes(columns[0], columns[1], columns[2], locks, sum(spent))


def false_locks(sync: str, keys: Keys) -> tuple[int, int]:
    """With the signal taken out of the air: the locks, and the searches or trials in which they came."""
    capture = Converter.capture

    def silent(self: Converter, frame_id: FrameId, signal: Samples, *args: Any, **more: Any) -> Samples:
        return capture(self, frame_id, np.zeros_like(signal), *args, **more)

    with patch.object(Converter, "capture", silent):
        if sync == "preamble":
            return outcomes(sync, {**keys, "trials": _SILENT_TRIALS}).locks, _SILENT_TRIALS
        # Counted at the detection, since a false lock often ends the run before a trial is stored.
        with patch.object(Synchroniser, "_accept", autospec=True, side_effect=Synchroniser._accept) as accept:
            outcomes(sync, {**keys, "trials": 1, "waveform.acquire_s": _SILENT_SEARCH_S})
        return int(accept.called), 1


def _silent_cell(sync: str, cases: Sequence[Keys]) -> str:
    (locks, tries), (plain, _) = (
        np.sum([false_locks(sync, {**case, "waveform.scramble": scramble}) for case in cases], axis=0)
        for scramble in (True, False)
    )
    return f"{locks} of {tries} (plain: {plain})"


def calibration_error(runs: Sequence[Outcomes]) -> float:
    """The mean gap between confidence and the share of right beams, over bins that are equally full."""
    hits, told = (np.concatenate(each) for each in zip(*((r.hits, r.confidences) for r in runs), strict=True))
    known = np.flatnonzero(~np.isnan(told))
    if len(known) < _BINS:
        return math.nan
    bins = np.array_split(known[told[known].argsort()], _BINS)
    return float(np.mean([abs((told - hits)[each].mean()) for each in bins]))


def _loss(pairs: Sequence[tuple[Outcomes, Outcomes]]) -> str:
    lost = np.concatenate([before.gains - np.nan_to_num(after.gains) for before, after in pairs])
    lost = lost[~np.isnan(lost)]
    if len(lost) < 2:
        return "no lock"
    return f"{lost.mean():z.3f} ± {1.96 * lost.std(ddof=1) / math.sqrt(len(lost)):.3f}"


def rows(sync: str, options: argparse.Namespace) -> Iterator[list[str]]:
    common = {"scenario.scenes": options.scenes, "trials": options.trials}
    common |= dict(word.split("=", 1) for word in options.set)
    cases = [
        {**common, "snr_db": snr_db, "policy": policy, "seed": options.seed + number}
        for number, (snr_db, policy) in enumerate(product(options.snr_db, options.policies))
    ]
    chosen = {
        name: air
        for name, air in noises(sync, options.trials, options.recording).items()
        if any(word in name for word in options.only)
    }
    white, plain = [], []
    for case in cases:  # by turns, for the CPU times' sake
        white.append(outcomes(sync, case))
        if _WHITE in chosen:
            plain.append(outcomes(sync, {**case, "waveform.scramble": False}))
    for name, air in chosen.items():
        runs = [outcomes(sync, {**case, **air}) for case in cases] if air else white
        pairs = list(zip(white if air else plain, runs, strict=True))
        locks = _silent_cell(sync, [{**case, **air} for case in cases])
        scored = np.mean(~np.isnan(np.concatenate([each.gains for each in runs])))
        cpu = "" if air else f"{sum(r.receiver_s for r in white) / sum(r.receiver_s for r in plain):.2f}"
        bayes = [each for each, case in zip(runs, cases, strict=True) if case["policy"] == "bayes"]
        error = f"{calibration_error(bayes):.3f}" if bayes else ""
        loss = f"{_loss(pairs)} ({_MOST_LOSS.get(name, 0.02)})"
        yield [name, f"`{sync}`", loss, f"{scored:.1%}", error, locks, cpu]
        for case, pair in zip(cases, pairs, strict=True) if options.each else ():
            yield [f"  {case['snr_db']:g} dB, `{case['policy']}`", "", _loss([pair]), "", "", "", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recording", help="a SigMF recording of a lab's noise")
    parser.add_argument("--trials", type=int, default=200, help="of each run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scenes", choices=("training", "test"), default="test")
    parser.add_argument("--sync", nargs="+", choices=list(_BENCHES), default=list(_BENCHES))
    parser.add_argument("--snr-db", nargs="+", type=float, default=[-14, -20])
    parser.add_argument("--policies", nargs="+", default=["prior-aware", "bayes"])
    parser.add_argument("--only", nargs="+", default=[""], help="the noises whose name holds one of these")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="further settings")
    parser.add_argument("--each", action="store_true", help="also the loss at each SNR with each policy")
    options = parser.parse_args()
    warnings.simplefilter("ignore", HilWarning)
    titles = ["Noise", "`sync`", "Loss (target)", "Scored (99%)", "Calibration of `bayes` (0.1)"]
    titles += ["Locks with no transmitter (0)", "Receiver's CPU time (1.5)"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for sync in options.sync:
        for row in rows(sync, options):
            print(f"| {' | '.join(row)} |", flush=True)
    print(f"\n{time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    main()
