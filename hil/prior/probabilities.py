"""The last steps from any source to a belief: quantising, and the paper's threshold."""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats
from hil.kernels.constants import PROBABILITY_STEPS, STEPS_PER_LOGIT
from hil.policies.interface import Beliefs

TERMS = np.rint(maths.exp(np.arange(26 * STEPS_PER_LOGIT) / -STEPS_PER_LOGIT) * (1 << 36))
"""e^-x as whole numbers, whose sum has no order. The last one is 0."""


def quantise(probabilities: Floats) -> Floats:
    return np.rint(probabilities * PROBABILITY_STEPS) / PROBABILITY_STEPS


def softmax(logits: Floats) -> Floats:
    """(T, B) quantised probabilities, each right to a thousandth of itself."""
    below = (np.maximum.reduce(logits, axis=1, keepdims=True) - logits) * STEPS_PER_LOGIT
    terms = TERMS.take(np.minimum(below, len(TERMS) - 1).astype(np.intp))
    return quantise(terms / np.add.reduce(terms, axis=1, keepdims=True))


def total(values: Floats) -> float:
    """The sum of a vector, taken from left to right, where `np.sum` picks its own order."""
    return float(np.add.accumulate(values)[-1])


def row_sums(values: Floats) -> Floats:
    """(T, 1) the `total` of each row."""
    return np.add.accumulate(values, axis=1)[:, -1:]


def beliefs_from(raw_prior: Floats, threshold: float, snr_db: Floats, features: Floats) -> Beliefs:
    """Priors under the threshold become 0, with no renormalising. The largest of a row always stays."""
    level = np.minimum(np.maximum.reduce(raw_prior, axis=1, keepdims=True), threshold)
    return Beliefs(raw_prior * (raw_prior >= level), raw_prior, snr_db, features)
