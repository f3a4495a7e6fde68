"""Passes a recording through the UE's receiver and the policy again."""

import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.loading import revise
from hil.config.setup import Setup
from hil.engine.alignment import Engine
from hil.engine.measures import worth_showing
from hil.engine.scoring import Results, TrueGains, score
from hil.engine.statistics import Statistics
from hil.errors import AttemptError, InputError
from hil.exact.arrays import Samples
from hil.experiment.in_memory import PathLike
from hil.files.display import Advance, Tabular
from hil.phy.frame import Reception
from hil.phy.modem import Modem
from hil.policies.interface import Belief, Decision, Measurement, Outcome, Schedule, TimeBudget
from hil.policies.values import Situation
from hil.roles.ue import hear
from hil.store.playback import RecordedRound, RecordedTrial, open_recording
from hil.store.scoring_notes import scoring_notes, sweeps_likely_beams


@dataclass(frozen=True)
class Replay(Tabular):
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
    scored: int = 0
    """The trials behind the gains and miss rates, recorded ones too."""
    drives: int | None = None
    unswept: int = 0
    """Trials with no score because they now end on a beam that `scoring.beams` kept out of their sweep."""
    scoring_notes: list[str] = field(default_factory=list)
    """How to read the figures, if sweeps left out alignments or beams."""

    def _records(self) -> list[dict[str, Any]]:
        return [vars(self) | {"mean_gain_ci": worth_showing(self.mean_gain_ci, self.scored, self.drives)}]


class _DivergedError(Exception):
    pass


def replay(
    path: PathLike,
    overrides: Mapping[str, Any] | None = None,
    advance: Advance | None = None,
) -> Replay:
    """`overrides` are dotted pipeline keys. They may change how a frame is received, not what was sent."""
    recording = open_recording(path := Path(path))
    original = recording.setup.pipeline
    pipeline = revise(original, overrides)
    # Only one that the caller names is run: a recording may come from anyone.
    stored_output = bool(original.prior.predictor) and "prior.predictor" not in (overrides or {})
    if stored_output and pipeline.prior.accuracy_m != original.prior.accuracy_m:
        raise InputError(
            f"{path} holds the predictor's output for its own prior.accuracy_m. To change that, name the "
            "predictor again: --set prior.predictor=..."
        )
    sent, modem = Modem(original.waveform), Modem(pipeline.waveform)
    if not np.array_equal(sent.frame((2, 1)).samples, modem.frame((2, 1)).samples):
        raise InputError(
            f"--set {', '.join(overrides or ())} would change the frame, and {path} holds the one that was "
            "sent. Set receiver keys only, such as waveform.false_lock_probability."
        )
    if (pipeline.period_s, pipeline.round_cost_s) != (original.period_s, original.round_cost_s):
        raise InputError(
            f"A replay gives each alignment the time that it had in {path}, so period_s and round_cost_s "
            "cannot be set. Compare periods with `hil run` or `hil sweep`."
        )
    swept = _scored_by_sweeps(recording.setup)
    comparison = _Comparison(pipeline.in_order, recording.unscored, swept and sweeps_likely_beams(original))
    done = 0
    with Engine.open(pipeline) as engine:
        for trial in recording.trials():
            first, beams = trial[0][0], engine.prior.beams
            if not 0 <= first.decision < beams or len(first.gains) not in (0, beams):
                raise InputError(
                    f"{path} is damaged: the decision or the gains of trial {first.trial} do not fit its "
                    f"{beams} beams. Restore it from a copy."
                )
            if stored_output:
                if len(first.predicted) != beams or not any(first.predicted):
                    raise InputError(
                        f"{path} is damaged: trial {first.trial} lacks the predictor's output for its "
                        f"{beams} beams. Restore it from a copy."
                    )
                engine.prior.recall(np.array(first.predicted, "<u4").tobytes())
            situation = Situation(first.new_drive, first.elapsed_s, first.accuracy_m)
            belief = engine.believe(first.trial, first.features, first.snr_db, situation)
            if first.time:
                belief = replace(belief, time=TimeBudget(*first.time))
            try:
                comparison.add(trial, _decide(engine, belief, trial, comparison.listen(modem, trial)))
            except AttemptError:
                comparison.counts["failed"] += 1
            except _DivergedError:
                comparison.counts["diverged"] += 1
            if engine.learns:
                # From the original reception, or later beliefs would ask for schedules that were never sent.
                engine.learn(_as_recorded(engine, belief, trial, sent))
            done += sum(samples.nbytes for _, samples in trial)
            if advance:
                advance(done >> 10, recording.size >> 10, "KiB")
    return replace(comparison.result(), scoring_notes=scoring_notes(original, "reference") if swept else [])


def _scored_by_sweeps(setup: Setup) -> bool:
    method = setup.pipeline.scoring.method
    return method == "reference" or (method == "auto" and setup.backend != "sim" and not setup.virtual)


def _hear(modem: Modem, sent: RecordedRound, samples: Samples) -> tuple[Reception, Measurement]:
    return hear(
        modem, samples, sent.repetitions, correction=sent.correction, pauses=sent.pauses, code=sent.code or 0
    )


def _decide(engine: Engine, belief: Belief, trial: RecordedTrial, heard: list[Measurement]) -> Outcome:
    rounds = zip(trial, heard, strict=True)

    def probe(schedule: Schedule) -> Measurement:
        for (recorded, _), measurement in rounds:
            if (recorded.beams, recorded.repetitions) == (schedule.beams, schedule.repetitions):
                return measurement
            break
        raise _DivergedError

    first, asked = trial[0][0], itertools.count(1)
    admit = (lambda _: next(asked) <= len(trial)) if first.cut_short else None
    return engine.align(first.trial, belief, probe, admit)


def _as_recorded(engine: Engine, belief: Belief, trial: RecordedTrial, modem: Modem) -> Outcome:
    first = trial[0][0]
    heard = [_hear(modem, each, samples)[1] for each, samples in trial]
    try:
        decision = _decide(engine, belief, trial, heard).decision
    except _DivergedError:
        decision = Decision(first.decision)
    schedules = [Schedule(each.beams, each.repetitions) for each, _ in trial]
    return Outcome(
        first.trial,
        belief.features,
        first.snr_db,
        list(zip(schedules, heard, strict=True)),
        decision,
        *belief.situation,
        cut_short=first.cut_short,
    )


class _Comparison:
    def __init__(self, in_order: bool, unscored: frozenset[int], likely_only: bool) -> None:
        self._likely_only = likely_only
        self._in_order, self._unscored, self._drive = in_order, unscored, 0
        self.counts: Counter[str] = Counter()
        self._replayed, self._recorded = Statistics(), Statistics()
        self._changes: list[dict[str, int]] = []

    def listen(self, modem: Modem, trial: RecordedTrial) -> list[Measurement]:
        heard = []
        self._drive += trial[0][0].new_drive
        for recorded, samples in trial:
            reception, measurement = _hear(modem, recorded, samples)
            self.counts.update(
                rounds=1,
                same_picks=measurement.strongest == recorded.strongest,
                unlocked=not reception.locked,
            )
            heard.append(measurement)
        return heard

    def add(self, trial: RecordedTrial, outcome: Outcome) -> None:
        first, decision = trial[0][0], outcome.decision
        self.counts["same" if decision.beam == first.decision else "changed"] += 1
        if decision.beam != first.decision and len(self._changes) < 1000:
            self._changes.append({"trial": first.trial, "recorded": first.decision, "beam": decision.beam})
        if not first.gains or first.trial in self._unscored:
            return
        if self._likely_only and not first.gains[decision.beam]:
            self.counts["unswept"] += 1
        else:
            truth, results = TrueGains.of(np.array([first.gains])), Results.of([outcome])
            recorded = replace(results, beams=np.array([first.decision]))
            drives = np.array([self._drive]) if self._in_order else None
            now, then = (replace(score(each, truth), drives=drives) for each in (results, recorded))
            self._replayed += Statistics.of(first.trial, now, None, {})
            self._recorded += Statistics.of(first.trial, then, None, {})

    def result(self) -> Replay:
        endings: dict[str, Any] = {
            name: self.counts[name] for name in ("same", "changed", "diverged", "failed")
        }
        now, then = (each.measures() if each.scored else {} for each in (self._replayed, self._recorded))
        return Replay(
            trials=sum(endings.values()),
            **endings,
            rounds=self.counts["rounds"],
            same_picks=int(self.counts["same_picks"]),
            unlocked=int(self.counts["unlocked"]),
            mean_gain=now.get("mean_gain"),
            mean_gain_ci=now.get("mean_gain_ci"),
            miss_rate=now.get("miss_rate"),
            recorded_mean_gain=then.get("mean_gain"),
            recorded_miss_rate=then.get("miss_rate"),
            changes=self._changes,
            scored=self._replayed.scored,
            drives=now.get("drives"),
            unswept=self.counts["unswept"],
        )
