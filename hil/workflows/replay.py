"""Passes a recording through the UE's receiver and the policy again."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.loading import revise
from hil.engine import intervals
from hil.engine.aligner import Aligner
from hil.errors import AttemptError, InputError
from hil.phy.modem import Modem
from hil.policies.interface import Belief, Decision, Measurement, Outcome, Schedule
from hil.roles.ue import hear
from hil.store.playback import RecordedTrial, open_recording


@dataclass(frozen=True)
class Replay:
    """What `hil replay --json` prints. Gains are over the scored trials that reached a decision."""

    trials: int
    same: int
    """Trials that ended on the recorded beam."""
    changed: int
    diverged: int
    """Trials in which the policy asked for a round that was never sent."""
    failed: int
    """Trials with a capture that the receiver now rejects."""
    rounds: int
    same_picks: int
    """Rounds in which the UE picked the recorded slot."""
    unlocked: int
    """Rounds in which it found no preamble."""
    mean_gain: float | None
    mean_gain_ci: tuple[float, float] | None
    miss_rate: float | None
    recorded_mean_gain: float | None
    recorded_miss_rate: float | None
    changes: list[dict[str, int]]
    """`trial`, `recorded` and `beam` of the first thousand changed decisions."""


class _DivergedError(Exception):
    pass


def replay(
    path: str | Path,
    overrides: Mapping[str, Any] | None = None,
    advance: Callable[[int, int, str], None] | None = None,
) -> Replay:
    """`overrides` are dotted pipeline keys. They may change how a frame is received, not what was sent."""
    recording = open_recording(path)
    original = recording.setup.pipeline
    pipeline = revise(original, overrides)
    sent, modem = Modem(original.waveform), Modem(pipeline.waveform)
    if not np.array_equal(sent.frame((2, 1)).samples, modem.frame((2, 1)).samples):
        raise InputError(
            f"--set {', '.join(overrides or ())} would change the frame, and {path} holds the one that was "
            "sent. Set receiver keys only, such as waveform.false_lock_probability."
        )
    tally, done = _Tally(), 0
    with Aligner(pipeline) as aligner:
        for trial in recording.trials():
            first = trial[0][0]
            belief = aligner.believe(first.trial, first.features, first.snr_db)
            try:
                tally.add(trial, _decide(aligner, belief, trial, tally.listen(modem, trial)))
            except AttemptError:
                tally.counts["failed"] += 1
            except _DivergedError:
                tally.counts["diverged"] += 1
            if aligner.learns:
                # From the original reception, or later beliefs would ask for schedules that were never sent.
                aligner.learn(_as_recorded(aligner, belief, trial, sent))
            done += sum(samples.nbytes for _, samples in trial)
            if advance:
                advance(done >> 10, recording.size >> 10, "KiB")
    return tally.result()


def _decide(aligner: Aligner, belief: Belief, trial: RecordedTrial, heard: list[Measurement]) -> Decision:
    rounds = zip(trial, heard, strict=True)

    def probe(schedule: Schedule) -> Measurement:
        for (recorded, _), measurement in rounds:
            if (recorded.beams, recorded.repetitions) == (schedule.beams, schedule.repetitions):
                return measurement
            break
        raise _DivergedError

    return aligner.align(belief, probe)


def _as_recorded(aligner: Aligner, belief: Belief, trial: RecordedTrial, modem: Modem) -> Outcome:
    first = trial[0][0]
    heard = [hear(modem, samples, each.repetitions)[1] for each, samples in trial]
    try:
        decision = _decide(aligner, belief, trial, heard)
    except _DivergedError:
        decision = Decision(first.decision)
    schedules = [Schedule(each.beams, each.repetitions) for each, _ in trial]
    return Outcome(
        first.trial, belief.features, first.snr_db, list(zip(schedules, heard, strict=True)), decision
    )


class _Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._sums = np.zeros(5)
        self._changes: list[dict[str, int]] = []

    def listen(self, modem: Modem, trial: RecordedTrial) -> list[Measurement]:
        heard = []
        for recorded, samples in trial:
            reception, measurement = hear(modem, samples, recorded.repetitions)
            self.counts.update(
                rounds=1,
                same_picks=measurement.strongest == recorded.strongest,
                unlocked=not reception.locked,
            )
            heard.append(measurement)
        return heard

    def add(self, trial: RecordedTrial, decision: Decision) -> None:
        first = trial[0][0]
        self.counts["same" if decision.beam == first.decision else "changed"] += 1
        if decision.beam != first.decision and len(self._changes) < 1000:
            self._changes.append({"trial": first.trial, "recorded": first.decision, "beam": decision.beam})
        if first.gains:
            now, then = first.gains[decision.beam], first.gains[first.decision]
            self.counts["scored"] += 1
            self._sums += (now, now * now, now < 1, then, then < 1)

    def result(self) -> Replay:
        endings = {name: self.counts[name] for name in ("same", "changed", "diverged", "failed")}
        scored = self.counts["scored"]
        total, squares, misses, recorded_total, recorded_misses = self._sums.tolist()
        gain = intervals.mean(total, squares, scored) if scored else None
        return Replay(
            trials=sum(endings.values()),
            **endings,
            rounds=self.counts["rounds"],
            same_picks=int(self.counts["same_picks"]),
            unlocked=int(self.counts["unlocked"]),
            mean_gain=gain.value if gain else None,
            mean_gain_ci=(gain.low, gain.high) if gain else None,
            miss_rate=misses / scored if scored else None,
            recorded_mean_gain=recorded_total / scored if scored else None,
            recorded_miss_rate=recorded_misses / scored if scored else None,
            changes=self._changes,
        )
