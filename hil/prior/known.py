"""Known priors: the row of a table that is nearest to the UE."""

from collections.abc import Sequence

import numpy as np

from hil.config.prior import TYPING_SLACK, Location
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.policies.interface import Beliefs
from hil.prior.base import Prior
from hil.prior.inputs import POSITION, check_reported
from hil.prior.probabilities import beliefs_from, quantise, row_sums, total

_MAX_VALUES = 1 << 22
_CHUNK_VALUES = 1 << 16


class TablePrior(Prior):
    """A look-up of the nearest location. Its beliefs are computed once, when the table is read."""

    def __init__(self, table: Sequence[Location], beams: int, threshold: float = 0.0) -> None:
        if len(table) * beams > _MAX_VALUES:
            raise InputError(
                f"prior.table has {len(table):,} rows of {beams} beams, and the limit is {_MAX_VALUES:,} "
                "values. Use fewer rows, or train a model with `hil train`."
            )
        self.beams, self.threshold = beams, threshold
        self._positions_m = np.array([row.position for row in table])
        raw = np.array([_probabilities(row, index, beams) for index, row in enumerate(table)])
        self._rows = beliefs_from(raw, threshold, np.zeros(len(raw)), self._positions_m)
        self._accuracy_m: float | None = None

    def allow_for(self, accuracy_m: float | None) -> None:
        self._accuracy_m = accuracy_m

    def __len__(self) -> int:
        return len(self._rows)

    def nearest(self, features: Floats) -> Ints:
        """(T,) rows of the table. A tie goes to the earlier row."""
        check_reported(features, (POSITION,))
        rows = np.empty(len(features), dtype=np.int64)
        step = max(_CHUNK_VALUES // len(self), 1)
        for start in range(0, len(features), step):
            east = features[start : start + step, :1] - self._positions_m[:, 0]
            north = features[start : start + step, 1:] - self._positions_m[:, 1]
            rows[start : start + step] = (east * east + north * north).argmin(axis=1)
        return rows

    def probabilities(self, features: Floats) -> Floats:
        if not self._accuracy_m:
            return self._rows.raw_prior.take(self.nearest(features), axis=0)
        # Row i has the weight exp(-|report - position_i|^2 / (2 sigma^2)).
        check_reported(features, (POSITION,))
        mixed = np.empty((len(features), self.beams))
        for trial, position in enumerate(features):
            squares = row_sums(np.square((position - self._positions_m) / self._accuracy_m))
            terms = maths.exp((squares.min() - squares) / 2) * self._rows.raw_prior
            mixed[trial] = np.add.accumulate(terms)[-1]
        return quantise(mixed / row_sums(mixed))

    def beliefs(self, trials: Ints, features: Floats, snr_db: Floats) -> Beliefs:
        if self._accuracy_m:
            return beliefs_from(self.probabilities(features), self.threshold, snr_db, features)
        rows = self.nearest(features)
        prior = self._rows.prior.take(rows, axis=0)
        raw_prior = self._rows.raw_prior.take(rows, axis=0) if self.threshold else prior
        return Beliefs(prior, raw_prior, snr_db, features)


def _probabilities(row: Location, index: int, beams: int) -> Floats:
    if max(row.beams) >= beams:
        raise InputError(
            f"prior.table.{index} names beam {max(row.beams)}, but the array has beams 0 to {beams - 1}. "
            "Beams count from 0: correct the beam, or raise array.elements."
        )
    values = np.zeros(beams)
    values[list(row.beams)] = list(row.beams.values())
    listed, unlisted = total(values), beams - len(row.beams)
    if listed < 1 - TYPING_SLACK and unlisted:
        values[[beam for beam in range(beams) if beam not in row.beams]] = (1 - listed) / unlisted
    else:
        values /= listed
    return quantise(values)
