"""Online fine-tuning of a model, off the control path.

At every multiple of the interval a background thread starts on the alignments so far, and the next multiple
adopts its network. Which network serves a trial thus depends on the trial's number and never on the clock.
"""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from hil.config.prior import Adaptation
from hil.errors import RunError
from hil.exact import streams
from hil.exact.arrays import Floats, Ints
from hil.prior.adaptation.descent import Descent
from hil.prior.model import Model
from hil.prior.network import Network
from hil.prior.probabilities import row_sums

_BATCH = 128
_LABEL_BEAMS = 16
_DEADLINE_S = 120.0


class _Example(NamedTuple):
    """An alignment's features, and the beams of highest posterior probability."""

    features: Floats
    beams: Ints
    probabilities: Floats


class FineTuner:
    """Holds the last `window` alignments, the network in use and the one in training."""

    def __init__(self, model: Model, settings: Adaptation, seed: int) -> None:
        self._inputs, self._network = model.inputs, model.network
        self._settings, self._seed = settings, seed
        self._descent = Descent(model.network)
        self._recent: deque[_Example] = deque(maxlen=settings.window)
        self._period = 0
        self._worker = ThreadPoolExecutor(1, "fine-tune")
        self._update: Future[Network] | None = None
        self._closing = threading.Event()

    def probabilities(self, trial: int, features: Floats) -> Floats:
        """(B,) for features (1, F)."""
        self._reach(trial)  # does nothing unless the trial before this one failed
        return self._network.probabilities(self._inputs.fed(features))[0]

    def remember(self, trial: int, features: Floats, posterior: Floats) -> None:
        """An update that is late is waited for here, between two alignments."""
        beams = (-posterior).argsort(kind="stable")[:_LABEL_BEAMS].copy()
        self._recent.append(_Example(features.copy(), beams, posterior[beams]))
        self._reach(trial + 1)

    def close(self) -> None:
        self._closing.set()
        self._worker.shutdown(cancel_futures=True)

    def _reach(self, trial: int) -> None:
        period = trial // self._settings.interval
        if not self._recent:
            self._period = period
        while self._period < period:
            self._period += 1
            self._adopt()
            self._update = self._worker.submit(self._train, self._period, list(self._recent))

    def _adopt(self) -> None:
        if self._update is None:
            return
        try:
            self._network = self._update.result(_DEADLINE_S)
        except TimeoutError:
            raise RunError(
                f"Fine-tuning took more than {_DEADLINE_S:g} s for one update. Free the machine and resume, "
                "or use prior.adaptation.method=bandit."
            ) from None

    def _train(self, period: int, recent: Sequence[_Example]) -> Network:
        uniforms = streams.uniforms(self._seed, "fine-tune", [period], self._settings.batches * _BATCH)
        # Squaring favours the newest alignments, which are the ones that have seen a change.
        for ages in (uniforms * uniforms * len(recent)).astype(np.int64).reshape(-1, _BATCH).tolist():
            if self._closing.is_set():
                break
            features, beams, shares = map(np.array, zip(*(recent[-1 - age] for age in ages), strict=True))
            targets = np.zeros((_BATCH, self._network.beams))
            np.put_along_axis(targets, beams, shares / row_sums(shares), axis=1)
            self._descent.step(self._inputs.fed(features), targets)
        return self._descent.network
