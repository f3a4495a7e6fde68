"""Hierarchical posterior matching: Chiu, Ronquillo and Javidi, IEEE JSAC 37(11), 2019."""

from functools import reduce

import numpy as np

from hil.arrays.tree import BeamTree
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.exact.bessel import log_i0
from hil.exact.order import leading
from hil.policies.baselines.hierarchical import check_sectors
from hil.policies.bayesian.report_likelihood import log_likelihood
from hil.policies.interface import (
    Alignments,
    BeamReport,
    Beliefs,
    Conditions,
    Decisions,
    OutOfTimeError,
    Policy,
    Schedules,
)
from hil.policies.values import RANKED

_MAX_BEAMS = 1024
"""The table of every beam's response to every direction grows with the square of this."""
_LEAST_PRIOR = 1e-6
"""No direction is ruled out for good, however small its prior."""


class HiePM(Policy):
    """Keeps a posterior over one path's direction, and probes the sector whose probability is nearest a half.

    The paper knows the path's complex gain. Here its size is the nominal SNR's, and its phase is averaged
    out on each subcarrier: once for all rounds if they are coherent, and afresh in each round if not.
    """

    needs_wide_beams = True

    def __init__(
        self,
        conditions: Conditions,
        pilots_per_round: int | None = None,
        confidence: float | None = None,
        use_prior: bool = False,
    ) -> None:
        """`confidence` stops once a beam's posterior passes it. `use_prior` replaces the uniform start."""
        super().__init__(conditions)
        check_sectors(conditions, "hiepm")
        if conditions.feedback == "index":
            raise InputError(
                "The policy hiepm probes one beam in a round, of which feedback: index says nothing. "
                "Set feedback to rsrp, or use the policy hierarchical."
            )
        codebook = conditions.codebook
        if pilots_per_round is None:
            # One pilot of unknown phase says next to nothing, so such rounds match a bisection's slots.
            slots = max(1, 2 * codebook.tree.depth)
            pilots_per_round = 1 if conditions.adds_in_phase else max(1, conditions.budget // slots)
        if pilots_per_round < 1:
            raise InputError(f"policy_options.hiepm.pilots_per_round is {pilots_per_round}. Give at least 1.")
        if confidence is not None and not 0 < confidence < 1:
            raise InputError(f"policy_options.hiepm.confidence is {confidence}. Give one between 0 and 1.")
        if codebook.beams > _MAX_BEAMS:
            raise InputError(
                f"The policy hiepm takes up to {_MAX_BEAMS} beams, and this codebook has {codebook.beams}. "
                "Use a smaller array, or the policy hierarchical."
            )
        self._step, self._confidence, self._use_prior = pilots_per_round, confidence, use_prior
        # (size, B): the conjugate of what each beam delivers along each narrow beam, in the tree's order.
        paths = codebook.weights_of(codebook.tree.leaves)[:, :, None]
        self._matched = np.ascontiguousarray(codebook.respond(paths)[:, :, 0].T.conj())
        self._gains = maths.power(self._matched)

    def align_many(self, beliefs: Beliefs) -> Alignments:
        conditions, tree = self.conditions, self.conditions.codebook.tree
        snr = maths.from_db(beliefs.snr_db)[:, None]
        settled = np.zeros(beliefs.prior.shape)
        if self._use_prior:
            settled = maths.log(np.maximum(beliefs.raw_prior[:, tree.leaves], _LEAST_PRIOR))
        evidence, posterior = settled, _normalised(settled)
        correlation = np.zeros((conditions.subcarriers, *settled.shape), dtype=np.complex128)
        searching = np.ones((len(beliefs), 1), dtype=np.int64)
        for spent in range(0, conditions.budget, self._step):
            beams = _nearest_half(tree, posterior)
            counts = searching * min(self._step, conditions.budget - spent)
            try:
                measured = yield Schedules(beams[:, None], counts)
            except OutOfTimeError:
                break
            if isinstance(measured, BeamReport):
                signal = (conditions.subcarriers * counts * snr * self._gains[beams])[:, None]
                evidence = evidence + log_likelihood(
                    measured, counts.astype(np.float64), signal, conditions.subcarriers
                )
            else:
                heard, averages = measured.effective(counts)
                pilots = averages.transpose(2, 0, 1)
                sums = maths.compose(heard * pilots.real, heard * pilots.imag)
                correlation += maths.multiply(sums, self._matched[beams])
                settled = settled - conditions.subcarriers * heard * snr * self._gains[beams]
                evidence = settled + reduce(np.add, log_i0(2 * np.sqrt(snr * maths.power(correlation))))
                if not conditions.coherent:
                    settled, correlation[:] = evidence, 0
            posterior = _normalised(evidence)
            if self._confidence is not None:
                searching = searching * (posterior.max(axis=1, keepdims=True) <= self._confidence)
                if not searching.any():
                    break
        # By the logarithm, since a strong signal rounds all but one of the probabilities to 0.
        ranking = tree.leaves[leading(evidence, RANKED)]
        return Decisions(tree.leaves[posterior.argmax(axis=1)], posterior.max(axis=1), ranking)


def _normalised(logs: Floats) -> Floats:
    weights = maths.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / np.cumsum(weights, axis=1)[:, -1:]


def _nearest_half(tree: BeamTree, posterior: Floats) -> Ints:
    """Follows the likelier child while it holds over a half, then takes the nearer of it and its parent."""
    rows = np.arange(len(posterior))
    below = np.zeros((len(posterior), posterior.shape[1] + 1))
    np.cumsum(posterior, axis=1, out=below[:, 1:])

    def mass(nodes: Ints) -> Floats:
        return below[rows, tree.spans[nodes, 1]] - below[rows, tree.spans[nodes, 0]]

    node = parent = np.full(len(posterior), tree.root)
    for _ in range(tree.depth):
        deeper = mass(node) > 0.5
        if not deeper.any():
            break
        left, right = tree.children[node].T
        parent = np.where(deeper, node, parent)
        node = np.where(deeper, np.where(mass(right) > mass(left), right, left), node)
    return np.where((parent != tree.root) & (mass(parent) - 0.5 < 0.5 - mass(node)), parent, node)
