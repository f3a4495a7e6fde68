"""What every source of beliefs offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.policies.interface import Beliefs, Outcome

if TYPE_CHECKING:
    from hil.bank.power_profiles import PowerProfileBank
    from hil.routes.route_map import RouteMap


class Prior(ABC):
    """Maps side information to a belief over beams."""

    beams: int
    profiles: PowerProfileBank | None = None
    routes: RouteMap | None = None
    learns: bool = False
    """If false, a belief depends on its features alone. If true, trials must come in order."""

    @property
    def reads_files(self) -> bool:
        """Whether a belief also depends on the files of its trial's row."""
        return False

    @property
    def predicted(self) -> bytes:
        """What a user's predictor said for the latest belief, as `Detail.predicted` stores it."""
        return b""

    def recall(self, predicted: bytes) -> None:  # noqa: B027
        """Take this stored output in place of the predictor's, until the next call. Empty ends that."""

    def prepare(self, *, on_bench: bool) -> None:  # noqa: B027
        """Load now what the first belief would have to wait for. `on_bench`: positions are not simulated."""

    def allow_for(self, accuracy_m: float | None) -> None:  # noqa: B027
        """From now on, take each coordinate of a reported position to have this standard deviation."""

    @abstractmethod
    def beliefs(self, trials: Ints, features: Floats, snr_db: Floats) -> Beliefs:
        """Beliefs for trial numbers (T,), their features (T, F) and their nominal SNR (T,)."""

    def believe(
        self, trial: int, features: tuple[float, ...], snr_db: float
    ) -> tuple[Floats, Floats, Floats]:
        """The prior, the raw prior and the features of one row of `beliefs`."""
        beliefs = self.beliefs(np.array([trial]), np.array([features]), np.array([snr_db]))
        return beliefs.prior[0], beliefs.raw_prior[0], beliefs.features[0]

    def learn(self, outcome: Outcome) -> None:  # noqa: B027
        """Called after each alignment, and again for every stored one when a run resumes."""

    def close(self) -> None:  # noqa: B027
        """Stop any background work."""
