"""Sweeps of the Bayesian policies, against those of release 0.1.0 from this repository's history."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_ROOT, _COMMIT = Path(__file__).parents[1], "7f87583"
_PROGRAM = """
import sys, time
from hil.sweep.engine import run_sweep
def sweep(trials):
    keys = {"sweep.policies": [sys.argv[1]], "sweep.snr_db": [-14, -8], "trials": trials}
    return run_sweep(overrides=keys, workers=1)
sweep(10)
started = time.process_time()
rows = sweep(20_000).rows
print(40_000 / (time.process_time() - started), [row.mean_gain for row in rows])
"""


@contextmanager
def release_tree() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.run(
            ["git", "archive", _COMMIT], cwd=_ROOT, capture_output=True, check=True, timeout=60
        )
        subprocess.run(["tar", "-x", "-C", folder], input=files.stdout, check=True, timeout=60)
        yield Path(folder)


def sweep_rates(policy: str, release: Path) -> tuple[float, float]:
    """Trials for each second of CPU time, today and in the release: `street` at two SNRs, on one core."""
    rates, gains = [], set()
    for tree in (_ROOT, release):
        environment = {**os.environ, "PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-P", "-c", _PROGRAM, policy]
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, check=True, timeout=600
        )
        rate, _, results = done.stdout.partition(" ")
        rates.append(float(rate))
        gains.add(results)
    if len(gains) > 1:
        raise SystemExit(f"{policy} no longer gives the release's results: {gains}")
    return rates[0], rates[1]
