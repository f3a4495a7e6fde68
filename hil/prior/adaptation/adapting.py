"""A prior that learns from its own alignments, and now and then puts an unlikely beam first."""

from typing import NamedTuple

import numpy as np

from hil.config.prior import Adaptation
from hil.errors import InputError
from hil.exact import streams
from hil.exact.arrays import Floats, Ints
from hil.policies.interface import Beliefs, Outcome
from hil.prior.adaptation.bandit import Bandit, Context
from hil.prior.adaptation.evidence import Assessor
from hil.prior.adaptation.fine_tuning import FineTuner
from hil.prior.base import Prior
from hil.prior.known import TablePrior
from hil.prior.predictors.predicted import PredictorPrior
from hil.prior.probabilities import beliefs_from, quantise, total
from hil.prior.trained import ModelPrior

_UNLIKELY = 0.05
"""At low SNR a policy has no pilots to spare for a beam under this probability."""
_UNIFORM_WEIGHT = 0.05
"""Weight of a uniform choice among the unlikely beams, beside their own probabilities."""
_EXPLORE_SLOPE = 2.0
_TRUST_STEP, _LEAST_TRUST = 0.05, 0.02
_FLOOR = 0.01
"""Probability spread over all beams before evidence is weighed, since a prior may give a new beam none."""
_BLOCK = 256
"""Trials whose random numbers are drawn at once."""


class _Prediction(NamedTuple):
    """For one trial's features: the fine-tuned network's prior (B,), and its mixture with the bandit's."""

    trial: int
    context: Context
    tuned: Floats | None
    learnt: Floats


class AdaptingPrior(Prior):
    """The bandit's correction of a frozen prior, mixed with a fine-tuned network if there is one.

    The network needs hundreds of labels, and at low SNR only a probe of the right beam gives one, so the
    bandit has to find those beams first. The network's weight `trust` is a running mean of its posterior
    probability of having explained an alignment's measurements (online EM).
    """

    learns = True

    def __init__(
        self,
        frozen: ModelPrior | TablePrior | PredictorPrior,
        settings: Adaptation,
        *,
        seed: int,
        snr_spread_db: float,
        coherent: bool,
        order: Ints | None = None,
        subcarriers: int = 1,
    ) -> None:
        self.beams, self._threshold = frozen.beams, frozen.threshold
        self._frozen, self.profiles, self.routes = frozen, frozen.profiles, frozen.routes
        self._seed, self._settings = seed, settings
        self._assess = Assessor(self.beams, snr_spread_db, coherent=coherent, subcarriers=subcarriers)
        self._bandit = Bandit(frozen, self._settings.step, order)
        self._tuner: FineTuner | None = None
        if self._settings.method == "fine-tune":
            if not isinstance(frozen, ModelPrior):
                kind = "a table" if isinstance(frozen, TablePrior) else "your own predictor"
                raise InputError(
                    f"prior.adaptation.method is fine-tune, which trains a model, but the prior is {kind}. "
                    "Use `bandit`, or give a model with --model."
                )
            self._tuner = FineTuner(frozen.model, self._settings, self._seed)
        self.trust = 0.0 if self._tuner is None else 0.5
        """The fine-tuned network's share of the belief."""
        self._latest: _Prediction | None = None
        self._block, self._uniforms = -1, np.empty((0, 3))

    @property
    def predicted(self) -> bytes:
        return self._frozen.predicted

    def recall(self, predicted: bytes) -> None:
        self._frozen.recall(predicted)

    def prepare(self, *, on_bench: bool) -> None:
        self._frozen.prepare(on_bench=on_bench)

    def allow_for(self, accuracy_m: float | None) -> None:
        """A fine-tuned network learns from the reported positions, errors and all."""
        self._frozen.allow_for(accuracy_m)

    def beliefs(self, trials: Ints, features: Floats, snr_db: Floats) -> Beliefs:
        raw_prior = np.empty((len(trials), self.beams))
        for row, trial in enumerate(trials.tolist()):
            self._latest = self._predict(trial, features[row : row + 1])
            raw_prior[row] = self._explore(self._latest)
        return beliefs_from(quantise(raw_prior), self._threshold, snr_db, features)

    def learn(self, outcome: Outcome) -> None:
        # A resumed run calls this alone, so the prediction from `beliefs` is only a cache.
        prediction, self._latest = self._latest, None
        if prediction is None or prediction.trial != outcome.trial:
            prediction = self._predict(outcome.trial, outcome.features[None])
        ratios = self._assess(outcome)
        self._bandit.update(prediction.context, ratios)
        if self._tuner is not None and prediction.tuned is not None:
            floor = _FLOOR / self.beams
            posterior = (prediction.learnt + floor) * ratios
            likelihood = total(posterior)
            responsibility = self.trust * total((prediction.tuned + floor) * ratios) / likelihood
            trust = self.trust + _TRUST_STEP * (responsibility - self.trust)
            self.trust = min(max(trust, _LEAST_TRUST), 1 - _LEAST_TRUST)
            self._tuner.remember(outcome.trial, outcome.features, posterior / likelihood)

    def close(self) -> None:
        if self._tuner is not None:
            self._tuner.close()

    def _predict(self, trial: int, features: Floats) -> _Prediction:
        if isinstance(self._frozen, PredictorPrior):
            self._frozen.turn_to(np.array([trial]))
        context = self._bandit.context(features)
        corrected = self._bandit.correct(context)
        if self._tuner is None:
            return _Prediction(trial, context, None, corrected)
        tuned = self._tuner.probabilities(trial, features)
        return _Prediction(trial, context, tuned, corrected + self.trust * (tuned - corrected))

    def _explore(self, prediction: _Prediction) -> Floats:
        """A policy probes only the likeliest beams, so some trials give half the belief to the others.

        That happens with probability `explore` + 2 m, where m is the probability that learning has moved on
        to unlikely beams. It grows when the usual beams fall silent.
        """
        block, row = divmod(prediction.trial, _BLOCK)
        if block != self._block:
            self._block = block
            self._uniforms = streams.uniforms(self._seed, "explore", block * _BLOCK + np.arange(_BLOCK), 3)
        chance, picks = self._uniforms[row, 0], self._uniforms[row, 1:]
        frozen, learnt = prediction.context.frozen, prediction.learnt
        unlikely = learnt < _UNLIKELY
        moved = total(learnt * unlikely - frozen * (frozen < _UNLIKELY))
        if chance >= self._settings.explore + _EXPLORE_SLOPE * max(moved, 0.0):
            return learnt
        unlikely[learnt.argmin()] = True  # a small codebook may have no other
        edges = np.add.accumulate((learnt + _UNIFORM_WEIGHT / self.beams) * unlikely)
        drawn = np.searchsorted(edges, picks[: 2 if moved > 0.5 else 1] * edges[-1])
        belief = learnt / 2
        np.add.at(belief, drawn, 0.5 / len(drawn))
        return belief
