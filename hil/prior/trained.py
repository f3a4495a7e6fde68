"""Beliefs from a trained model."""

import warnings

from hil.errors import HilWarning
from hil.exact.arrays import Floats, Ints
from hil.kernels import twin
from hil.policies.interface import Beliefs
from hil.prior.base import Prior
from hil.prior.model import Model
from hil.prior.network import Network
from hil.prior.position_error import averaged
from hil.prior.probabilities import TERMS, beliefs_from
from hil.routes.fitting import routes_of_bank


class ModelPrior(Prior):
    """The network's output under a threshold. Warns once about a UE far outside the training data."""

    def __init__(self, model: Model, threshold: float | None = None) -> None:
        self.model = model
        self.beams, self.profiles = model.beams, model.profiles
        self.routes = model.routes or (
            routes_of_bank(model.profiles, model.inputs.position_frame) if model.profiles else None
        )
        self.threshold = model.threshold if threshold is None else threshold
        self._warned = False
        self._accuracy_m: float | None = None

    def allow_for(self, accuracy_m: float | None) -> None:
        self._accuracy_m = accuracy_m

    def inputs(self, features: Floats) -> Floats:
        """(T, F) normalised."""
        inputs = self.model.inputs.normalise(features)
        if not self._warned and (outlier := self.model.inputs.describe_outlier(features, inputs)):
            self._warned = True
            warnings.warn(
                f"The UE's {outlier}. The prior from {self.model.training.source} is a guess there: check "
                "the units and their order, or train on data that covers it. This is said once.",
                HilWarning,
                stacklevel=2,
            )
        return inputs

    def probabilities(self, features: Floats) -> Floats:
        model, inputs = self.model, self.inputs(features)
        if self._accuracy_m and model.inputs.position_frame:
            return averaged(self._of_normalised, self.beams, model.inputs, inputs, self._accuracy_m)
        return self._of_normalised(inputs)

    def _of_normalised(self, inputs: Floats) -> Floats:
        return self.model.network.probabilities(self.model.inputs.condense(inputs))

    def beliefs(self, trials: Ints, features: Floats, snr_db: Floats) -> Beliefs:
        return beliefs_from(self.probabilities(features), self.threshold, snr_db, features)

    def believe(
        self, trial: int, features: tuple[float, ...], snr_db: float
    ) -> tuple[Floats, Floats, Floats]:
        found = None
        inputs, network = self.model.inputs, self.model.network
        if (
            type(network) is Network
            and inputs.fed_width == len(inputs.mean)
            and not (network.encoding or self._accuracy_m)
        ):
            found = twin(
                "believe", features, inputs.kernel_table, *network.kernel_tables, TERMS, self.threshold
            )
        return found or super().believe(trial, features, snr_db)
