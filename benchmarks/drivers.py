"""Whole runs through the drivers' real modules, in real time: `python -m benchmarks.drivers [BENCH...]`."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.rig.audit import misdirected_trials
from benchmarks.rig.bench import DriverRig, RigRadio
from benchmarks.rig.build import RigError
from benchmarks.rig.namespace import why_unavailable
from hil.config.waveform import Waveform
from hil.phy.modem import Modem
from hil.store.reader import RunStore

_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None
"""Air on a disk would stall the stand-ins, as no radio does."""
_UE = RigRadio("x310", "ue", epoch_s=4321.7, error_ppm=-0.4)
BENCHES = {
    "two-usrps": (RigRadio("x310", "fe", epoch_s=12.3, error_ppm=0.6, latched=True), _UE),
    "b210-sends": (RigRadio("b210", "fe", epoch_s=12.3, error_ppm=0.6, latched=True), _UE),
    "one-b210": (RigRadio("b210", "fe", epoch_s=12.3, converter_hz=5600),),
    "bladerf-sends": (RigRadio("bladerf-2", "fe", error_ppm=0.6), _UE),
    "bladerf-receives": (
        RigRadio("x310", "fe", epoch_s=12.3, error_ppm=0.6, latched=True),
        RigRadio("bladerf-2", "ue", error_ppm=-0.4),
    ),
}
OTHER_BENCHES = {
    "two-limesdrs": (RigRadio("limesdr", "fe", error_ppm=0.6), RigRadio("limesdr", "ee", error_ppm=-0.4)),
    "one-limesdr": (RigRadio("limesdr", "fe", converter_hz=5600),),
    "hackrf-receives": (BENCHES["two-usrps"][0], RigRadio("hackrf", "e" * 32, error_ppm=-0.4)),
}
"""Slow ones, which run only when they are named."""
BEST_BEAM = 7
"""Among those that `street`'s prior probes at the fixed position, and not its first choice."""


@dataclass(frozen=True)
class BenchResult:
    trials: int
    right: int
    """Scored, with the chosen beam and the reference sweep's best both the true one."""
    retried: float
    """The share of all frames that were sent again."""
    misdirected: list[int]
    air_ms: float
    """The median."""
    frame_ms: float
    """The alignment's own length, without any pauses."""
    summary: dict[str, Any]
    messages: str


def open_bench(folder: Path, *radios: RigRadio, snr_db: float = 0.0) -> DriverRig:
    """A pilot on the best beam has this SNR, and the others lie 6 to 26 dB lower."""
    rig = DriverRig(folder, *radios)
    random = np.random.default_rng(0)
    responses = random.uniform(0.05, 0.5, 64) * np.exp(2j * np.pi * random.random(64))
    responses[BEST_BEAM] = 1
    rig.air.set_channel(responses, snr_db, Waveform(sync="preamble"))
    return rig


def run_bench(rig: DriverRig, trials: int, *words: str, python: str = sys.executable) -> BenchResult:
    folder = rig.folder / "run"
    options = (
        "--backend",
        "soapy",
        "--profile",
        rig.profile(),
        "--trials",
        trials,
        "--out",
        folder,
        "--json",
    )
    done = rig.hil("run", *options, *words, python=python, timeout_s=280 + 2 * trials)
    if not folder.exists() or not done.stdout:
        raise RigError(done.stderr)
    summary = json.loads(done.stdout)
    with RunStore(folder) as store:
        rows, details = zip(*store.trials(), strict=True)
        modem = Modem(store.setup.pipeline.waveform)
    lengths = [modem.length(each.repetitions) for detail in details for each in detail.rounds]
    retries = sum(row.retries for row in rows)
    return BenchResult(
        trials=len(rows),
        right=sum(row.beam == row.best_beam == BEST_BEAM for row in rows),
        retried=retries / (2 * len(rows) + retries),
        misdirected=misdirected_trials(rig.air, folder),
        air_ms=float(np.median([row.air_ms for row in rows if not row.failure] or np.nan)),
        frame_ms=float(np.median(lengths or np.nan)) * 1e3 / modem.waveform.rate_hz,
        summary=summary,
        messages=done.stderr,
    )


@contextmanager
def busy_core() -> Iterator[None]:
    spinning = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(100_000))"
    with subprocess.Popen([sys.executable, "-c", spinning]) as process:
        try:
            yield
        finally:
            process.kill()


def main() -> None:
    benches = BENCHES | OTHER_BENCHES
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "benches",
        nargs="*",
        metavar="BENCH",
        help=f"From {', '.join(benches)}. Default: the first {len(BENCHES)}.",
    )
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--busy", action="store_true", help="Keep one core busy meanwhile.")
    parser.add_argument(
        "--python", default=sys.executable, help="That of another version of hil, to compare."
    )
    options = parser.parse_args()
    if unknown := set(options.benches) - set(benches):
        parser.error(f"no bench is called {', '.join(unknown)}")
    if reason := why_unavailable():
        sys.exit(f"The rig cannot run: {reason}")
    print("| Bench | Right beam | Frames retried | Misdirected | `air`, ms | Over the frame | Faults |")
    print("|---" * 7 + "|")
    for name in options.benches or BENCHES:
        with (
            tempfile.TemporaryDirectory(dir=_MEMORY) as folder,
            busy_core() if options.busy else nullcontext(),
        ):
            try:
                result = run_bench(
                    open_bench(Path(folder), *benches[name]), options.trials, python=options.python
                )
            except RigError as error:
                print(f"| {name} | {str(error).strip().splitlines()[-1]} |", flush=True)
                continue
        faults = ", ".join(f"{cause} {count}" for cause, count in result.summary["faults"].items())
        print(
            f"| {name} | {result.right} of {result.trials} | {result.retried:.2%} | "
            f"{len(result.misdirected)} | {result.air_ms:.1f} | {result.air_ms / result.frame_ms:.2f} | "
            f"{faults or 'none'} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
