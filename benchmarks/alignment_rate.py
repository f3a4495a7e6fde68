"""Alignments on the rig by turns with release 0.2.0: `python -m benchmarks.alignment_rate [PART...]`.

The UE stands at one place of `street`, at -14 dB, with no scoring. With `timed` the converters share the
reference, so that rounds add in phase and policies take all of theirs. An alignment's time runs from the end
of one trial to the end of the next, by the wall clock, so it holds beacons, retries and storing. Use a quiet
machine.
"""

import argparse
import compileall
import json
import os
import statistics
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.drivers import busy_core
from benchmarks.rig.audit import wrong_beams
from benchmarks.rig.namespace import why_unavailable
from benchmarks.speed import release_tree
from benchmarks.synchronisation import RIG_BENCHES, on_rig, weak_rig
from hil.config.waveform import Waveform
from hil.exact.arrays import Complexes
from hil.experiment.resolution import resolve
from hil.radio.world import open_world
from hil.store.reader import RunStore

_ROOT = Path(__file__).resolve().parents[1]
_TARGETS = {"prior-aware": 1 / 2, "track": 1 / 3, "adaptive": 1 / 3}
"""The most of the release's time, with X310s."""
_B210_TARGET, _PERIOD_S, _MOST_MISSED = 1 / 2, 0.02, 0.01
_WARM_UP = 5
"""Trials that are not timed: the first acquires the beacon, and fills the caches."""
_PARTS = ("x310", "b210", "busy", "period")


@dataclass(frozen=True)
class Case:
    policy: str
    sync: str
    sender: str = "x310"
    busy: bool = False

    @property
    def title(self) -> str:
        return f"`{self.policy}`, `{self.sync}`, {self.sender.upper()}" + ", one core busy" * self.busy


@dataclass(frozen=True)
class Turn:
    """One run."""

    times_ms: list[float]
    rounds: float
    gain: float
    """The mean, of the beams chosen, on the rig's channel."""
    retries: int
    lost: int
    """Trials that failed, or were out of lock."""
    wrong: int
    """Slots that left on a wrong beam, or that a result rests on and that never left whole."""
    summary: dict[str, Any]


@cache
def _place() -> tuple[list[float], Complexes]:
    """The position of `street`'s first trial, and the response of each beam there."""
    world = open_world(resolve("street").pipeline)
    draws = world.draw(np.arange(1))
    return draws.positions_m[0].tolist(), world.responses(draws.samples)[0, :, 0]


def run_case(case: Case, tree: Path, trials: int, *words: str) -> Turn:
    """With the hil in that tree."""
    sender, hearer = RIG_BENCHES[f"usrp-{case.sync}"]
    position, responses = _place()
    keys = {"scoring.method": "none", "profile.positions.position": position}
    keys |= {"in_order": "true"} if case.policy == "track" else {}
    keys |= {"waveform.max_offset_ppm": "0"} if case.sync == "timed" else {}
    options = ["--policy", case.policy, "--trials", trials, *(f"--set={key}={keys[key]}" for key in keys)]
    with (
        tempfile.TemporaryDirectory(dir="/dev/shm") as scratch,
        patch.dict(os.environ, PYTHONPATH=str(tree)),
        busy_core() if case.busy else nullcontext(),
    ):
        rig = weak_rig(Path(scratch), -14, replace(sender, model=case.sender, converter_hz=0), hearer)
        rig.air.set_channel(responses, -14, Waveform(sync="timed", pilot_backoff_db=0))
        done = on_rig(rig, "run", f"usrp-{case.sync}", "street", *options, *words)
        if done.returncode or rig.air.transmitter_on:
            sys.exit(f"{case.title} failed, or left the transmitter on, in {tree}:\n{done.stderr}")
        with RunStore(rig.folder / "run") as store:
            rows = list(store.rows())
        wrong = wrong_beams(rig.air, rig.folder / "run")
    ended, gains = (
        [row for row in rows if row.beam is not None],
        np.abs(responses / np.abs(responses).max()) ** 2,
    )
    return Turn(
        times_ms=(1e3 * np.diff([row.time_s or 0.0 for row in rows[_WARM_UP:]])).tolist(),
        rounds=statistics.mean(row.rounds or 0 for row in ended),
        gain=float(np.mean([gains[row.beam] for row in ended])),
        retries=sum(row.retries for row in rows),
        lost=sum(not row.locked for row in rows),
        wrong=wrong,
        summary=json.loads(done.stdout),
    )


def cases(part: str) -> Iterator[Case]:
    for sync in ("timed", "beacon") if part == "x310" else ("timed",):
        for policy in _TARGETS:
            yield Case(policy, sync, "b210" if part == "b210" else "x310", busy=part == "busy")


def row(case: Case, sides: Sequence[Sequence[Turn]]) -> str:
    """`sides` holds today's turns, and then the release's if it ran."""
    times = [[ms for turn in turns for ms in turn.times_ms] for turns in sides]
    medians, means = [statistics.median(each) for each in times], [statistics.mean(each) for each in times]
    target = _B210_TARGET if case.sender == "b210" else _TARGETS[case.policy]
    cells = [
        case.title,
        " / ".join(f"{ms:.1f}" for ms in medians),
        " / ".join(f"{ms:.1f}" for ms in means),
        f"{medians[0] / medians[1]:.2f}, {means[0] / means[1]:.2f}" if len(sides) > 1 else "",
        "" if case.busy else f"{target:.2f}",
        " / ".join(f"{statistics.mean(turn.rounds for turn in turns):.1f}" for turns in sides),
        " / ".join(f"{statistics.mean(turn.gain for turn in turns):.3f}" for turns in sides),
        *(
            " / ".join(str(sum(getattr(turn, count) for turn in turns)) for turns in sides)
            for count in ("retries", "lost", "wrong")
        ),
    ]
    return f"| {' | '.join(cells)} |"


def on_a_grid(trials: int) -> str:
    turn = run_case(Case("track", "timed"), _ROOT, trials, f"--set=period_s={_PERIOD_S}")
    missed, instants, skipped, cut_short = (
        turn.summary["deadlines"][key] for key in ("missed", "instants", "skipped", "cut_short")
    )
    return (
        f"`track` at period_s {_PERIOD_S}: {missed} of {instants} deadlines missed, {missed / instants:.2%} "
        f"(target: at most {_MOST_MISSED:.0%}), {skipped} of them skipped. Of {trials} alignments, with "
        f"{turn.rounds:.2f} rounds and gain {turn.gain:.3f}, {cut_short} were cut short, {turn.lost} lost. "
        f"{turn.retries} retries, and {turn.wrong} slots on a wrong beam."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"From {', '.join(_PARTS)}. Default: all.")
    parser.add_argument("--only", default="", help="the rows whose title holds this text")
    parser.add_argument("--trials", type=int, default=100, help="in each turn")
    parser.add_argument("--turns", type=int, default=2)
    parser.add_argument("--period-trials", type=int, default=10_000)
    parser.add_argument("--quick", action="store_true", help="one turn of today's code alone; default: x310")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(_PARTS):
        parser.error(f"no part is called {', '.join(unknown)}")
    if given.trials < _WARM_UP + 2 or given.period_trials < _WARM_UP + 2 or given.turns < 1:
        parser.error(f"it takes at least one turn, of {_WARM_UP + 2} trials")
    if reason := why_unavailable():
        sys.exit(f"The rig cannot run: {reason}")
    parts = given.parts or (_PARTS[:1] if given.quick else _PARTS)
    chosen = [case for part in parts if part != "period" for case in cases(part) if given.only in case.title]
    with nullcontext() if given.quick or not chosen else release_tree() as release:
        trees = [_ROOT, release] if release else [_ROOT]
        for tree in trees:
            compileall.compile_dir(tree / "hil", quiet=1)
        if chosen:
            print(
                "| Today / 0.2.0 | Median, ms | Mean, ms | Their ratios | Target | Rounds | Gain | Retries "
                "| Lost | Wrong beam |\n" + "|---" * 10 + "|"
            )
        for case in chosen:
            turns: dict[Path, list[Turn]] = {tree: [] for tree in trees}
            for turn in range(1 if given.quick else given.turns):
                for tree in trees[:: -1 if turn % 2 else 1]:
                    turns[tree].append(run_case(case, tree, given.trials))
            print(row(case, list(turns.values())), flush=True)
    if "period" in parts:
        print(f"\n{on_a_grid(given.period_trials)}")


if __name__ == "__main__":
    main()
