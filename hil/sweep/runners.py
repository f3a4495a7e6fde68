"""How a sweep's row hands a batch of trials to the engine."""

from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from hil.config.pipeline import Pipeline
from hil.engine.alignment import Engine
from hil.engine.delivery import DataTime
from hil.engine.ranking import likeliest_beams
from hil.engine.scoring import Results, Scores, score
from hil.engine.snr_estimate import SnrEstimate
from hil.engine.timing import RoundTimes
from hil.errors import warn
from hil.exact.arrays import Floats
from hil.experiment.policy import open_policy, warn_if_no_drives
from hil.policies.feedback import feedback_bits_of_each
from hil.policies.interface import Decisions, Outcome, Schedules
from hil.policies.paper.one_round import Exhaustive, PriorAware, TopK
from hil.policies.values import RANKED
from hil.radio.world import World
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.grid import Cell
from hil.sweep.pool import Steps
from hil.sweep.shared_channels import Batch, KnownPlans, SharedChannels

# One round on distinct beams, planned from the belief alone and won by the strongest slot.
_PLANNED_AHEAD = (PriorAware, TopK, Exhaustive)
_STEPS_AT_ONCE = 64


class Runner(Protocol):
    def run(self, batch: Batch, steps: Steps) -> Scores: ...

    def close(self) -> None: ...


def open_runner(cell: Cell, channels: SharedChannels) -> Runner:
    if cell.in_order:
        warn_if_no_drives(cell.pipeline)
        return _InOrder(cell.pipeline, channels.world)
    engine = Engine(channels.prior, open_policy(cell.pipeline, channels.prior))
    # A user's subclass is never taken for its parent: the engine holds it inside a guard.
    kind = _PlannedAhead if isinstance(engine.policy, _PLANNED_AHEAD) else _Independent
    if cell.pipeline.feedback != "averages":  # the fast path ranks by powers that the UE would not send
        kind = _Independent
    return kind(cell.pipeline, engine, channels)


def _with_numbering(scores: Scores, engine: Engine) -> Scores:
    by_angle = engine.policy.conditions.codebook.numbered_by_angle
    return replace(scores, by_angle=np.full(len(scores.gain), by_angle))


def _with_delivery(
    scores: Scores, results: Results, pipeline: Pipeline, world: World, batch: Batch, rows: slice
) -> Scores:
    """`results` are those of these `rows` of the batch."""
    if (data_time := DataTime.of(pipeline)) is None or results.aligning_ns is None:
        return scores
    samples = world.draw(batch.trials[rows]).samples
    snr = np.square(batch.levels[rows]) * 10 ** (pipeline.snr_db / 10)
    delivered = data_time.in_world(world, samples, snr, results.beams, results.aligning_ns)
    return replace(scores, **delivered._asdict())


def _warn_if_late(pipeline: Pipeline, times: RoundTimes | None, results: Results) -> None:
    """Only a first round can end late, and no other follows it."""
    if times and times.overruns(
        [Schedules(results.slots.beams, results.slots.repetitions * (results.rounds == 1)[:, None])]
    ):
        warn(
            f"With a budget of {pipeline.budget}, one round of {pipeline.policy} can take longer than "
            f"period_s: {pipeline.period_s:g}, and its gain counts those late decisions too. Raise period_s, "
            "or lower budget or round_cost_s."
        )


class _Independent:
    """Trials that do not depend on each other, so that their beliefs can be shared among rows."""

    def __init__(self, pipeline: Pipeline, engine: Engine, channels: SharedChannels) -> None:
        self._pipeline, self._engine, self._known = pipeline, engine, channels.known
        self._times, self._world = RoundTimes.of(pipeline), channels.world

    def run(self, batch: Batch, steps: Steps) -> Scores:
        results = self._results(batch, DrawnPilots(self._pipeline, batch))
        _warn_if_late(self._pipeline, self._times, results)
        scores = score(results, batch.truth, self._known.likeliest(batch.belief_rows))
        scores = _with_delivery(scores, results, self._pipeline, self._world, batch, slice(None))
        steps(len(batch.trials))
        return _with_numbering(scores, self._engine)

    def close(self) -> None:
        pass

    def _results(self, batch: Batch, pilots: DrawnPilots) -> Results:
        beliefs = self._known.beliefs(batch.belief_rows, self._pipeline.snr_db)
        return self._engine.align_many(batch.situated(beliefs), pilots, self._times)


class _PlannedAhead(_Independent):
    """The fast path of the paper's policies, which plans once for each distinct belief."""

    def __init__(self, pipeline: Pipeline, engine: Engine, channels: SharedChannels) -> None:
        super().__init__(pipeline, engine, channels)
        self._plans = KnownPlans(engine.policy, channels.known, pipeline.snr_db)

    def _results(self, batch: Batch, pilots: DrawnPilots) -> Results:
        results, conditions = self._planned(batch, pilots), self._engine.policy.conditions
        return replace(
            results, feedback_bits=feedback_bits_of_each([results.slots], len(batch.trials), conditions)
        )

    def _planned(self, batch: Batch, pilots: DrawnPilots) -> Results:
        policy = self._engine.policy
        if isinstance(policy, Exhaustive):  # one plan serves every belief
            plan = next(policy.align_many(self._known.beliefs(batch.belief_rows[:1], 0.0)))
            shape = (len(batch.trials), plan.beams.shape[1])
            sent = Schedules(np.broadcast_to(plan.beams, shape), np.broadcast_to(plan.repetitions, shape))
            # Equal pilots on rising beams, so this is `strongest_beams`.
            ranking = plan.beams[0][pilots.strongest_of_first_round(sent, RANKED)]
            return Results.of_batch(
                [sent], Decisions(ranking[:, 0], ranking=ranking), self._times, distinct=True
            )
        sent = self._plans.schedules(batch.belief_rows)
        beams = sent.beams[np.arange(len(batch.trials)), pilots.strongest_of_first_round(sent, 1)[:, 0]]
        return Results.of_batch([sent], Decisions(beams), self._times, distinct=True).ranked_as(policy, ())


class _InOrder:
    """One trial at a time, for a prior, a policy or an SNR estimate that learns from each."""

    def __init__(self, pipeline: Pipeline, world: World) -> None:
        self._pipeline, self._world = pipeline, world
        self._engine, self._times = Engine.open(pipeline), RoundTimes.of(pipeline)
        self._estimate = SnrEstimate(pipeline) if pipeline.snr_source == "estimated" else None

    def run(self, batch: Batch, steps: Steps) -> Scores:
        pilots, scores = DrawnPilots(self._pipeline, batch), []
        for start in range(0, len(batch.trials), _STEPS_AT_ONCE):
            rows = range(start, min(start + _STEPS_AT_ONCE, len(batch.trials)))
            priors: list[Floats] = []
            outcomes = (self._trial(batch, pilots, row, priors) for row in rows)
            results = self._engine.in_policy_thread(
                partial(Results.of, outcomes, self._engine.policy, self._times)
            )
            _warn_if_late(self._pipeline, self._times, results)
            part = slice(rows.start, rows.stop)
            scored = score(results, batch.truth.part(part), likeliest_beams(np.array(priors)))
            scores.append(_with_delivery(scored, results, self._pipeline, self._world, batch, part))
            steps(len(rows))
        return _with_numbering(Scores.join(scores), self._engine)

    def close(self) -> None:
        self._engine.prior.close()

    def _trial(self, batch: Batch, pilots: DrawnPilots, row: int, priors: list[Floats]) -> Outcome:
        """The trial's raw prior is added to `priors`."""
        trial = int(batch.trials[row])
        snr_db = (self._estimate or self._pipeline).snr_db
        belief = self._engine.believe(trial, tuple(batch.features[row]), snr_db, batch.situation(row))
        priors.append(belief.raw_prior)
        admit = None
        if self._times:
            belief, admit = replace(belief, time=self._times.whole_period), self._times.countdown()
        outcome = self._engine.align(trial, belief, pilots.probe(row), admit)
        self._engine.learn(outcome)
        if self._estimate:
            self._estimate.add(belief.prior, outcome.rounds)
            self._estimate.warn_if_unsure(trial)
        return outcome
