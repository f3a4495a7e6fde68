"""The beams of a reference sweep that covers only the likely ones."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.arrays.codebook import Codebook
from hil.engine.ranking import strongest_of
from hil.exact.arrays import Floats, Ints
from hil.policies.values import Conditions, Decision, Outcome


def likely_beams(count: int, outcome: Outcome, raw_prior: Floats, conditions: Conditions) -> Ints:
    """`count` beams in rising order: the held one, and its likeliest rivals.

    A rival that is left out flatters the policy, so no one source chooses them. The prior, the held beam's
    surroundings and the strongest of the alignment's own pilots take turns, and the prior has two. The
    policy's own ranking has no say.
    """
    held = outcome.decision.beam
    order = np.argsort(-raw_prior, kind="stable")
    by_prior = iter(order[raw_prior[order] > raw_prior.min()].tolist())  # a flat prior names no beam
    unranked = replace(outcome, decision=Decision(held))
    sources = [
        by_prior,
        _around(held, conditions.codebook),
        by_prior,
        iter(strongest_of(unranked, conditions)),
    ]
    chosen = {held}
    for source in itertools.cycle(sources):
        if len(chosen) >= min(count, len(raw_prior)):
            break
        chosen.add(next((beam for beam in source if beam not in chosen), held))
    return np.array(sorted(chosen))


def _around(beam: int, codebook: Codebook) -> Iterator[int]:
    """Every beam, the nearest first."""
    seen, waiting = {beam}, deque([beam])
    while waiting:
        for neighbour in codebook.neighbours[waiting.popleft()].tolist():
            if neighbour not in seen:
                seen.add(neighbour)
                waiting.append(neighbour)
                yield neighbour
    yield from range(codebook.beams)
