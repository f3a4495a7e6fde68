"""Memory and latency over a long run through three processes.

`python -m benchmarks.soak [EXPERIMENT] [RUN OPTIONS]`, where the experiment is one of `benchmarks.faults`.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.faults import EXPERIMENTS
from hil.exact.arrays import Floats
from hil.store.reader import RunStore
from hil.store.records import STAGES

_LONGEST_S = 7200


@dataclass(frozen=True)
class Watched:
    summary: dict[str, Any]
    latency_ms: Floats
    resident_mb: dict[str, list[float]]
    """For each process, a sample every half second."""
    peak_mb: dict[str, float]


def watch(words: Sequence[str]) -> Watched:
    """Run `hil run` with these words. Reads /proc, so it needs Linux."""
    resident: dict[str, list[float]] = defaultdict(list)
    peak: dict[str, float] = {}
    deadline = time.monotonic() + _LONGEST_S
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hil", "run", *words, "--json", "--out", f"{folder}/run"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            while process.poll() is None:
                if time.monotonic() > deadline:
                    process.terminate()
                with suppress(OSError, IndexError):  # a process may end while it is being read
                    for name, status in _statuses(process.pid).items():
                        resident[name].append(_megabytes(status, "VmRSS"))
                        peak[name] = _megabytes(status, "VmHWM")
                time.sleep(0.5)
            output = process.communicate()[0]
        if process.returncode:
            sys.exit(process.returncode)
        with RunStore(f"{folder}/run") as store:
            count, last = store.query("SELECT count(DISTINCT trial), max(trial) FROM trials")[0]
            if not count == last + 1 == store.setup.pipeline.trials:
                sys.exit(f"The run holds {count} trials, up to number {last}.")
            stages = store.columns([f"{stage}_ms" for stage in STAGES])
    return Watched(json.loads(output), np.sum(list(stages.values()), axis=0), resident, peak)


def _statuses(parent: int) -> dict[str, str]:
    children = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()
    commands = {child: Path(f"/proc/{child}/cmdline").read_text().split("\0") for child in children}
    names = {words[4]: child for child, words in commands.items() if "hil.workflows.child" in words}
    return {
        name: Path(f"/proc/{pid}/status").read_text() for name, pid in {**names, "supervisor": parent}.items()
    }


def _megabytes(status: str, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) / 1024


def main() -> None:
    words = [word for given in sys.argv[1:] for word in EXPERIMENTS.get(given, (given,))]
    watched = watch(["--trials", "100000", *words])
    print({key: watched.summary[key] for key in ("trials", "failures", "faults", "mean_gain")})
    print("| Fifth of the run | 1 | 2 | 3 | 4 | 5 |\n|---|---|---|---|---|---|")
    fifths = np.array_split(watched.latency_ms, 5)
    for percent in (50, 99):
        print(f"| Latency p{percent}, ms |", *(f"{np.nanpercentile(part, percent):.2f} |" for part in fifths))
    for name, samples in watched.resident_mb.items():
        print(f"| {name}, MB |", *(f"{np.median(part):.0f} |" for part in np.array_split(samples, 5)))


if __name__ == "__main__":
    main()
