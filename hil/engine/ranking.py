"""How an alignment ranks the beams, and the measures that judge it: top-K accuracy and DeepSense's DBA score.

The ranking is the held beam, then `Decision.ranking`, then the rest by what the policy knew: by the prior if
it `ranks_by_prior`, and otherwise by measured power. A beam that is in none of these has no place.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.method.detector import slot_powers
from hil.policies.feedback import BeamReport, named_powers
from hil.policies.values import (
    RANKED,
    Belief,
    Conditions,
    Decision,
    Measurement,
    Outcome,
    Schedule,
    Schedules,
)

_DBA_BEAMS, _DBA_DELTA = 3, 5
_UNPROBED = -1e300


def likeliest_beams(raw_prior: Floats) -> Ints:
    """(T, up to RANKED) beams by falling prior, with ties by number."""
    return leading(raw_prior, RANKED)


def strongest_beams(slots: Schedules, powers: Floats, conditions: Conditions) -> Ints:
    """(T, up to RANKED) probed narrow beams by falling power, with ties by number and -1 in unused places.

    `powers` (T, S) are the `slot_powers` of all rounds. A slot of r pilots on K subcarriers holds noise of
    power K / r, which is taken off. A beam's slots are then averaged with weights r.
    """
    trials, beams = len(powers), conditions.codebook.beams
    counts, rows = slots.repetitions, np.arange(trials)[:, None]
    # Wide beams share one more column, which is dropped.
    places = (rows * (beams + 1) + np.minimum(slots.beams, beams)).ravel()
    pilots, energy = (
        np.bincount(places, values.ravel(), trials * (beams + 1)).reshape(trials, -1)[:, :beams]
        for values in (counts, (counts * powers - conditions.subcarriers) * (counts > 0))
    )
    order = leading(np.where(pilots > 0, energy / np.maximum(pilots, 1), _UNPROBED), RANKED)
    return np.where(pilots[rows, order] > 0, order, -1)


def named_beams(sent: Sequence[Schedules], reports: Sequence[BeamReport], conditions: Conditions) -> Ints:
    """`strongest_beams` from each round's report. A slot that the UE did not name has no place."""
    widths = (each.beams.shape[1] for each in sent)
    powers = np.hstack(
        [named_powers(*each, conditions.subcarriers) for each in zip(reports, widths, strict=True)]
    )
    counts = np.hstack([each.repetitions for each in sent]) * (powers > 0)
    return strongest_beams(Schedules(np.hstack([each.beams for each in sent]), counts), powers, conditions)


def strongest_of(outcome: Outcome, conditions: Conditions) -> list[int]:
    """`strongest_beams` of one alignment. Empty where the decision's own ranking leaves no place to fill."""
    if not outcome.rounds or len(set(outcome.decision.ranking[:RANKED])) == RANKED:
        return []
    return _strongest(outcome.rounds, conditions)


def decide_for(
    rounds: Sequence[tuple[Schedule, Measurement]], belief: Belief, conditions: Conditions
) -> Decision:
    """For a policy that ran out of time undecided: the strongest narrow beam, or else the likeliest."""
    ranking = (rounds and _strongest(rounds, conditions)) or likeliest_beams(belief.raw_prior[None])[
        0
    ].tolist()
    return Decision(ranking[0], ranking=tuple(ranking))


def _strongest(rounds: Sequence[tuple[Schedule, Measurement]], conditions: Conditions) -> list[int]:
    beams = [beam for schedule, _ in rounds for beam in schedule.beams]
    if conditions.feedback != "averages":
        sent = [Schedules(np.array([each.beams]), np.array([each.repetitions])) for each, _ in rounds]
        [found] = named_beams(sent, [cast(BeamReport, heard).rows(None) for _, heard in rounds], conditions)
        return [beam for beam in found.tolist() if beam >= 0]
    counts = [count for schedule, _ in rounds for count in schedule.repetitions]
    powers = slot_powers(np.concatenate([heard.comparable(sent.repetitions) for sent, heard in rounds]))
    [found] = strongest_beams(Schedules(np.array([beams]), np.array([counts])), powers[None], conditions)
    return [beam for beam in found.tolist() if beam >= 0]


def is_full(ranking: Ints | None) -> bool:
    """Whether every row of `Decisions.ranking` begins with RANKED distinct beams."""
    if ranking is None or ranking.shape[1] < RANKED:
        return False
    return bool(np.diff(np.sort(ranking[:, :RANKED], axis=1), axis=1, prepend=-1).all())


def judge(held: Any, own: Sequence[Any], rest: Sequence[Any], best: Any) -> tuple[Any, Any]:
    """The best beam's rank, up to RANKED + 1, and the distance-based accuracy.

    Each beam is an integer, or an array (T,) for as many trials: one trial in numpy would slow a run by a
    quarter. The ranking is the held beam, the policy's `own` list, then the `rest`, less repeats.
    DBA is the mean over k = 1, 2, 3 of 1 - min(d_k / 5, 1), where d_k is the least distance in beam numbers
    from the best beam to one of the first k.
    """
    lesser: Any = np.minimum if isinstance(best, np.ndarray) else min
    listed = [held, *own[: 2 * RANKED], *rest]
    rank, distance = 1, abs(held - best)
    # Adding the limit to a value keeps it out of a minimum.
    best_rank, nearest = 1 + RANKED * (distance > 0), [lesser(distance, _DBA_DELTA)] * _DBA_BEAMS
    for place, beam in enumerate(listed[1:], 1):
        new = beam != held
        for earlier in listed[1:place]:
            new &= beam != earlier
        rank, distance = rank + new, abs(beam - best)
        best_rank = lesser(best_rank, rank + RANKED * (distance > 0))
        for k in range(1, _DBA_BEAMS):
            nearest[k] = lesser(nearest[k], distance + _DBA_DELTA * (rank > k + 1) if place > k else distance)
    return best_rank, 1 - sum(nearest) / (_DBA_BEAMS * _DBA_DELTA)
