"""Beliefs from a user's predictor."""

from functools import cached_property, partial
from typing import Protocol

import numpy as np

from hil.config.pipeline import Pipeline
from hil.errors import InputError, warn
from hil.exact.arrays import Floats, Ints
from hil.kernels.constants import PROBABILITY_STEPS
from hil.policies.interface import Beliefs
from hil.prior.base import Prior
from hil.prior.inputs import POSITION, Inputs
from hil.prior.model import Model
from hil.prior.position_error import averaged
from hil.prior.predictors.loading import NO_FILES, Predictor, RowFiles
from hil.prior.probabilities import beliefs_from
from hil.routes.fitting import routes_of_bank


class PredictorData(Protocol):
    def files(self, trials: Ints, features: Floats) -> RowFiles:
        """Those of trials (T,), in which the UE reported the features (T, F)."""

    def inputs(self) -> Inputs | None:
        """The units and the range of the training scenes' features, if there are such scenes."""


class PredictorPrior(Prior):
    """The predictor's output under a threshold. Of a `model`, all is used but its network."""

    def __init__(self, pipeline: Pipeline, model: Model | None, data: PredictorData | None = None) -> None:
        settings = self._settings = pipeline.prior
        self.beams, self.threshold = pipeline.codebook().beams, settings.threshold or 0.0
        self._timeout_s, self._data = pipeline.recovery.policy_timeout_s, data
        self._model, self._on_bench = model, False
        if model and model.profiles:
            self.profiles = model.profiles
            self.routes = model.routes or routes_of_bank(model.profiles, model.inputs.position_frame)
        self._accuracy_m: float | None = None
        self._warned = False
        self._trials = np.zeros(0, dtype=np.int64)
        self._latest: Floats | None = None
        self._recalled: Floats | None = None

    @cached_property
    def _predictor(self) -> Predictor:
        """Loaded on first use, which in a replay never comes."""
        assert self._settings.predictor is not None
        return Predictor(self._settings.predictor, self.beams, self._timeout_s)

    @cached_property
    def _inputs(self) -> Inputs | None:
        """The scenario says nothing of a bench's positions, not even whether they are metres or degrees."""
        if self._model:
            return self._model.inputs
        return self._data.inputs() if self._data and not self._on_bench else None

    def prepare(self, *, on_bench: bool) -> None:
        self._on_bench = on_bench
        _ = self._predictor, self._settings.accuracy_m and self._inputs

    @property
    def reads_files(self) -> bool:
        return self._predictor.takes_files

    @property
    def predicted(self) -> bytes:
        if self._latest is None:
            return b""
        return np.rint(self._latest[-1] * PROBABILITY_STEPS).astype("<u4").tobytes()

    def recall(self, predicted: bytes) -> None:
        self._recalled = np.frombuffer(predicted, "<u4")[None] / PROBABILITY_STEPS if predicted else None

    def allow_for(self, accuracy_m: float | None) -> None:
        self._accuracy_m = accuracy_m

    def turn_to(self, trials: Ints) -> None:
        """Say which trials the next `probabilities` are for."""
        self._trials = trials

    def probabilities(self, features: Floats) -> Floats:
        self._latest = self._predict(features) if self._recalled is None else self._recalled
        return self._latest

    def beliefs(self, trials: Ints, features: Floats, snr_db: Floats) -> Beliefs:
        self.turn_to(trials)
        return beliefs_from(self.probabilities(features), self.threshold, snr_db, features)

    def _predict(self, features: Floats) -> Floats:
        if self._accuracy_m and (self.reads_files or self._inputs is None):
            self._warn_not_averaged()
        if self.reads_files:
            if self._data is None:
                raise InputError(NO_FILES)
            return self._predictor(features, self._data.files(self._trials, features))
        inputs = self._inputs if self._accuracy_m else None
        if not (self._accuracy_m and inputs and inputs.position_frame):
            return self._predictor(features)
        rows = (
            averaged(partial(self._around, row), self.beams, inputs, inputs.normalise(row), self._accuracy_m)
            for row in features[:, None]
        )
        return np.concatenate(list(rows))

    def _warn_not_averaged(self) -> None:
        if self._warned or POSITION not in self._settings.features:
            return
        self._warned = True
        reason = (
            "its files exist only for the reported one."
            if self.reads_files
            else "that needs their units and the training area. Write those with `hil train DATASET "
            "--predictor ... --out FILE`, and add --model FILE."
        )
        warn(
            "prior.accuracy_m reaches the policy, but the predictor is not averaged over nearby "
            f"positions: {reason}"
        )

    def _around(self, reported: Floats, normalised: Floats) -> Floats:
        """The predictor's output for one report (1, F), moved to each of these normalised positions."""
        inputs = self._inputs
        assert inputs is not None and inputs.position_frame is not None
        first, metres_per_unit = inputs.position_frame
        place = slice(first, first + 2)
        moved_m = (normalised - inputs.normalise(reported))[:, place] * inputs.deviation[place]
        features = np.repeat(reported, len(normalised), axis=0)
        features[:, place] += moved_m / metres_per_unit
        return self._predictor(features)
