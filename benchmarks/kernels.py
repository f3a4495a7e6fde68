"""What each compiled twin takes off a whole alignment or sweep, in CPU time. It must be 15% or more."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

from threadpoolctl import threadpool_limits

import hil
from hil import kernels

Work = Callable[[int, str], object]


def live(policy: str, trials: int, out: str) -> object:
    return hil.run(policy=policy, trials=trials, in_process=True, out=out)


def sweep(pipeline: str, policy: str, trials: int, out: str) -> object:
    return hil.sweep(pipeline, policies=[policy], snr_db=[-14, -8], trials=trials, workers=1, out=out)


CASES: dict[str, tuple[Work, int, list[str]]] = {
    "`prior-aware` alignment": (partial(live, "prior-aware"), 400, ["believe", "plan"]),
    "`adaptive` alignment": (partial(live, "adaptive"), 120, ["receive", "gaussians on_air digitise"]),
    "`bayes` sweep": (
        partial(sweep, "street", "bayes"),
        1500,
        ["search blend likeliest draw_gains", "allocate_three_slots", "allocate_units"],
    ),
    "`adaptive` sweep": (
        partial(sweep, "street", "adaptive"),
        1000,
        ["log_prior update moments decide", "next_beams"],
    ),
    "`track` sweep": (partial(sweep, "drive", "track"), 400, ["drift cells follow relocate"]),
}


def cpu_s(work: Work, trials: int, without: str = "") -> float:
    """With the kernels that `without` names left to numpy."""
    declining = dict.fromkeys(without.split(), lambda *_: None)
    library = SimpleNamespace(**vars(kernels.compiled()) | declining)
    with patch.object(kernels, "compiled", lambda: library), tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        work(trials, f"{folder}/out")
        return time.process_time() - started


def main() -> None:
    if not kernels.compiled():
        raise SystemExit(f"hil runs on {kernels.which_path()}")
    for title, (work, trials, twins) in CASES.items():
        start_s = min(cpu_s(work, 2) for _ in range(3))
        turns = [[cpu_s(work, trials, twin) - start_s for twin in ("", *twins)] for _ in range(3)]
        whole_s, *without_s = map(min, zip(*turns, strict=True))
        for twin, seconds in zip(twins, without_s, strict=True):
            print(f"| {twin} | {title} | {1 - whole_s / seconds:.0%} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
