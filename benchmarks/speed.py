"""Today's speed and memory against those of release 0.2.0, measured by turns: `make bench`.

The release comes from the git history, and runs on the same Python and libraries. Use a quiet machine.
"""

import argparse
import compileall
import json
import os
import select
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_ROOT, _RELEASE = Path(__file__).resolve().parents[1], "6afa3c8"
_ALLOWED_RATIO = 1.15
_TIMEOUT_S = 1800
_RELEASE_HAS_KERNELS = "import hil.method.quick_selection as q; raise SystemExit(not q.selection_kernels())"
_PARTS = ("planning", "live", "commands", "receiver", "sweeps", "memory")

Call = tuple[Any, ...]
"""The name of a function in `speed_rows.py`, and its arguments."""
Side = subprocess.Popen[str]


def calls(part: str, street: str, data: dict[str, Any]) -> Iterator[tuple[int, Call]]:
    """Each with its number of turns. `street` is that scenario's model, and `data` is what sweeps run on."""

    def options(policy: str, trials: int, snrs_db: list[int]) -> dict[str, Any]:
        return {**data, "overrides": {"sweep.policies": [policy], "sweep.snr_db": snrs_db, "trials": trials}}

    curve = list(range(-20, -5, 2))
    if part == "planning":
        for policy in ("prior-aware", "bayes", "track", "adaptive"):
            yield 9, ("planning", policy, street, 1000 if policy == "prior-aware" else 150)
        for beams, budget in ((64, 256), (64, 4096), (64, 65536), (1024, 65536)):
            yield 9, ("algorithm_one", beams, budget)
    elif part == "live":
        yield 5, ("live", "prior-aware", street, 1000)
        yield 5, ("live", "adaptive", street, 150)
    elif part == "commands":
        yield 7, ("command", ["--help"])
        yield 7, ("command", ["plan", "--prior", "0.7,0.1,0.1,0.1", "--snr-db=-12", "--budget", "256"])
    elif part == "receiver":
        yield from ((5, ("receiver", profile)) for profile in ("usrp-gpio", "usrp-sivers"))
    elif part == "sweeps":
        yield (
            5,
            (
                "sweep",
                "`four-locations` sweep",
                {"pipeline": "four-locations", "overrides": {"trials": 20_000}},
            ),
        )
        yield 5, ("sweep", "`prior-aware` sweep", options("prior-aware", 200_000, curve))
        yield 3, ("sweep", "The same on two cores", options("prior-aware", 200_000, curve), 2)
        yield 5, ("sweep", "`bayes` sweep", options("bayes", 5000, [-14, -8]))
        yield 5, ("sweep", "`adaptive` sweep", options("adaptive", 2000, [-14, -8]))
    else:
        yield from (
            (1, ("sweep_memory", options("prior-aware", trials, curve))) for trials in (20_000, 200_000)
        )


@contextmanager
def release_tree() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", _RELEASE], cwd=_ROOT, capture_output=True, timeout=60)
        if archive.returncode:
            sys.exit(f"The commit {_RELEASE} is not here. Run this in a git clone with its full history.")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True, timeout=60)
        if subprocess.run([sys.executable, "-c", _RELEASE_HAS_KERNELS], cwd=folder, timeout=300).returncode:
            print("The release runs without its compiled kernels here.\n")
        yield Path(folder).resolve()


@contextmanager
def open_side(tree: Path) -> Iterator[Side]:
    """A process that measures the hil in that tree. So do the processes that it starts."""
    for package in ("hil", "sim_backend"):
        compileall.compile_dir(tree / package, quiet=1)
    words, pipe = [sys.executable, "-P", str(_ROOT / "benchmarks/speed_rows.py")], subprocess.PIPE
    environment = {**os.environ, "PYTHONPATH": str(tree)}
    with subprocess.Popen(words, cwd=tree, env=environment, stdin=pipe, stdout=pipe, text=True) as side:
        try:
            yield side
        finally:
            side.terminate()


def measure(side: Side, call: Call) -> dict[str, Any]:
    assert side.stdin and side.stdout
    print(json.dumps(call), file=side.stdin, flush=True)
    if not (select.select([side.stdout], [], [], _TIMEOUT_S)[0] and (line := side.stdout.readline())):
        sys.exit(f"The measurement {call} gave no answer.")
    figures: dict[str, Any] = json.loads(line)
    return figures


def compare(today: Side, release: Side, call: Call, turns: int) -> Iterator[str]:
    """The table's rows. Each shows the turn with the median ratio, since a shared machine's speed drifts."""
    pairs = []
    for turn in range(turns):
        found = {side: measure(side, call) for side in ((today, release), (release, today))[turn % 2]}
        pairs.append((found[today], found[release]))
    same = all(now.get("result") == then.get("result") for now, then in pairs)
    for title in (key for key in pairs[0][0] if key != "result"):
        ratios = {now[title] / then[title]: (now[title], then[title]) for now, then in pairs}
        ratio = statistics.median_low(ratios)
        figures = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in ratios[ratio])
        spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" if turns > 1 else ""
        remarks = [f"over {_ALLOWED_RATIO}"] * (ratio > _ALLOWED_RATIO) + ["results differ"] * (not same)
        yield f"| {title} | {' | '.join(figures)} | {ratio:.2f}{spread} | {', '.join(remarks)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--dataset", type=os.path.abspath, help="for the sweeps; default: the built-in street"
    )
    parser.add_argument(
        "--model", type=os.path.abspath, help="for them; default: one that the release trains"
    )
    parser.add_argument("--only", choices=_PARTS)
    parser.add_argument("--turns", type=int, help="of every row; default: 1 to 9, by its cost")
    given = parser.parse_args()
    with release_tree() as tree:
        with open_side(tree) as release:  # its models open on both sides
            street = measure(release, ("cached_model", None))["result"]
            model = given.model or measure(release, ("cached_model", given.dataset))["result"]
        print("| What | Today | 0.2.0 | Ratio | |\n|---|---|---|---|---|")
        for part in [given.only] if given.only else _PARTS:
            with open_side(_ROOT) as today, open_side(tree) as release:
                for turns, call in calls(part, street, {"dataset": given.dataset, "model": model}):
                    print(*compare(today, release, call, given.turns or turns), sep="\n", flush=True)


if __name__ == "__main__":
    main()
