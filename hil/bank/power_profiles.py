"""What training keeps of the power profiles, and what that says about a new position."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.bank.drift import MOST_PLACES, SCATTERS_M, Drift
from hil.bank.mixture import COMPONENTS, SIZES, BeamSmoother, bincount_rows, mix
from hil.bank.neighbours import MOST_AXES, MOST_SAMPLES, NEIGHBOURS, REACH, Neighbours, on_grid
from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.kernels import twin
from hil.kernels.constants import DRAWS, FULL_AMPLITUDE, LEAST_PROTOTYPE_WEIGHT

_VERSION = 2
_FAR = 16.0
"""trust = 1 / (1 + d^2 / (this * usual_distance)), at a distance d from the nearest training sample."""


@dataclass(frozen=True)
class Neighbourhood:
    """What the bank expects for T sets of features."""

    chances: Floats
    """(T, B) probability that each beam is the best."""
    trust: Floats
    """(T, 1) near 1 among the training samples, and near 0 far from them."""
    drift: Floats
    """(T, 1) probability that the GPS is further off than in training, which `chances` allows for."""
    cumulative: Ints
    """(T, P + 1) running total of the prototypes' weights. None of them is 0."""


@dataclass(frozen=True, eq=False)
class PowerProfileBank:
    """Typical power profiles, and where each was seen. Its size has a bound, whatever the data's."""

    prototypes: NDArray[np.uint8]
    """(P, B) amplitude of each beam, where the best has 255, in order of best beam."""
    points: NDArray[np.int16]
    """(M, D) where the kept samples lie, in the order that the search needs."""
    members: NDArray[np.uint16]
    """(M,) the prototype of each."""
    origin: Floats
    projection: Floats
    """A point is (features - origin) @ projection, with shapes (F,) and (F, D)."""
    shares: Floats
    usual_distance: Floats
    """See `hil.bank.calibration.Calibration` for these two."""
    drift: Drift | None = None
    """Only for positions from a GPS."""
    measured: bool = True
    """False if the power profiles are the codebook's prediction for each label."""

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "drift"}
        if self.drift:
            arrays |= {f"drift_{name}": getattr(self.drift, name) for name in ("places", "beams", "scatter")}
        return arrays | {"version": np.array([_VERSION]), "measured": np.array([self.measured])}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> PowerProfileBank:
        """The reverse of `to_arrays`, for arrays that may be damaged."""

        def checked(name: str, dtype: type, *shape: int | None) -> NDArray[Any]:
            array = arrays.get(name, np.empty(0))
            sized = array.ndim == len(shape) and all(
                size > 0 and want in (None, size) for want, size in zip(shape, array.shape, strict=True)
            )
            if not sized or array.dtype.newbyteorder("=") != dtype or not np.isfinite(array).all():
                raise InputError(f"in its power profiles, `{name}` is missing or has the wrong form")
            return np.ascontiguousarray(array, dtype)

        if (version := checked("version", np.int64, 1)[0]) not in range(1, _VERSION + 1):
            raise InputError(f"its power profiles have format {version}, and this hil reads 1 to {_VERSION}")
        points, origin = checked("points", np.int16, None, None), checked("origin", np.float64, None)
        if version == 1:
            shares = _shares_from_ranks(checked("rank_weights", np.float64, 2, NEIGHBOURS), len(points))
        else:
            shares = checked("shares", np.float64, COMPONENTS)
        drift = None
        if any(name.startswith("drift_") for name in arrays):
            places = checked("drift_places", np.int32, 2, None)
            beams = checked("drift_beams", np.uint16, places.shape[1])
            drift = Drift(places, beams, checked("drift_scatter", np.float64, len(SCATTERS_M)), origin[0])
        bank = cls(
            checked("prototypes", np.uint8, None, None),
            points,
            checked("members", np.uint16, len(points)),
            origin,
            checked("projection", np.float64, len(origin), points.shape[1]),
            shares,
            checked("usual_distance", np.float64, 1),
            drift,
            bool(version == 1 or checked("measured", np.bool_, 1)[0]),
        )
        if not bank._consistent():
            raise InputError("the parts of its power profiles do not fit together")
        return bank

    @property
    def beams(self) -> int:
        return int(self.prototypes.shape[1])

    def check_features(self, count: int) -> None:
        if count != len(self.origin):
            raise InputError(
                f"The power profiles were learnt with {len(self.origin)} numbers of side information, and "
                f"this belief has {count}. Use the features that the model was trained on."
            )

    def near(self, features: Floats) -> Neighbourhood:
        """For side information (T, F). A row's result is the same in any batch and on any machine."""
        self.check_features(features.shape[1])
        chances, trust, cumulative = self._search(features)
        drift = np.zeros(trust.shape)
        if self.drift:
            drift, if_drifted = self.drift.weigh(features - self.origin, self.beams)
            chances = (1 - drift) * chances + drift * if_drifted
        return Neighbourhood(chances, trust, drift, cumulative)

    def _search(self, features: Floats) -> tuple[Floats, Floats, Ints]:
        """The chances, the trust and the running totals of `Neighbourhood`, before any drift."""
        far = _FAR * self.usual_distance.item()
        tables = *self._index.kernel_tables, *self._smoother.kernel_tables, SIZES, self.shares, self.members
        if found := twin("search", *tables, self._labels, self.origin, self.projection, REACH, far, features):
            return found
        terms = (features - self.origin)[:, :, None] * self.projection
        rows, distances = self._index.search(on_grid(np.add.accumulate(terms, axis=1)[:, -1]))
        members = self.members.take(rows).astype(np.int64)
        chances, weights = mix(self.shares, self._labels.take(members), distances, self._smoother)
        totals = bincount_rows(members, weights, len(self.prototypes)).astype(np.int64)
        cumulative = np.zeros((len(features), len(self.prototypes) + 1), dtype=np.int64)
        np.cumsum(totals + LEAST_PROTOTYPE_WEIGHT, axis=1, out=cumulative[:, 1:])
        return chances, 1 / (1 + distances[:, :1] / far), cumulative

    def draw(self, near: Neighbourhood, best: Ints, quantiles: Floats) -> NDArray[np.uint8]:
        """(T, H, B): of the prototypes with best beam `best` (T, H), those at `quantiles` (H,)."""
        return self.prototypes.take(_at_quantiles(self.starts, near.cumulative, best, quantiles), axis=0)

    def _consistent(self) -> bool:
        return bool(
            len(self.points) <= MOST_SAMPLES
            and self.points.shape[1] <= MOST_AXES
            and self.members.max() < len(self.prototypes) <= 1 << 16
            and (self.prototypes.max(axis=1) == FULL_AMPLITUDE).all()
            and (np.diff(self._labels) >= 0).all()
            and (np.diff(self.starts) > 0).all()
            and _are_shares(self.shares)
            and self.shares[-1] > 0
            and self.usual_distance[0] >= 1
            and max(np.abs(self.origin).max(), np.abs(self.projection).max()) < 1e150
            and (self.drift is None or self._drift_fits(self.drift))
        )

    def _drift_fits(self, drift: Drift) -> bool:
        return bool(
            len(self.origin) == 2
            and abs(self.origin[0]) <= 90
            and len(drift.beams) <= MOST_PLACES
            and drift.beams.max() < self.beams
            and _are_shares(drift.scatter)
        )

    @cached_property
    def _labels(self) -> Ints:
        return self.prototypes.argmax(axis=1)

    @cached_property
    def starts(self) -> Ints:
        """(B + 1,) the first prototype of each best beam."""
        return np.searchsorted(self._labels, np.arange(self.beams + 1))

    @cached_property
    def _index(self) -> Neighbours:
        return Neighbours(self.points.astype(np.int64))

    @cached_property
    def _smoother(self) -> BeamSmoother:
        return BeamSmoother(self.prototypes)


def draw_gains(
    prototypes: NDArray[np.uint8],
    starts: Ints,
    cumulative: Ints,
    beams: Ints,
    groups: Ints,
    quantiles: Floats,
) -> NDArray[np.uint16]:
    """(T, G, H) powers of `beams` (T, G) in H mean profiles, each of `DRAWS` prototypes.

    Draw i of the DRAWS * H is the prototype at `quantiles[i]` of those whose best beam is at `groups[i]`,
    by weights whose running totals are `cumulative` (T, P + 1).
    """
    if (gains := twin("draw_gains", prototypes, starts, cumulative, beams, groups, quantiles)) is not None:
        return gains
    drawn = prototypes.take(_at_quantiles(starts, cumulative, beams[:, groups], quantiles), axis=0)
    in_play = np.stack([powers.T[own] for powers, own in zip(drawn, beams, strict=True)])
    totals = in_play.reshape(*beams.shape, DRAWS, -1).sum(axis=2, dtype=np.uint32)
    return (np.square(totals) // (DRAWS * DRAWS)).astype(np.uint16)


def _at_quantiles(starts: Ints, cumulative: Ints, best: Ints, quantiles: Floats) -> Ints:
    trials, width = cumulative.shape
    rows = np.arange(trials)[:, None]
    # One search serves all rows once each row's totals lie above those of the row before.
    stacked = (cumulative + (rows << 32)).ravel()
    low, high = (stacked[starts[best + end] + rows * width] for end in (0, 1))
    found: Ints = stacked.searchsorted(low + ((high - low) * quantiles).astype(np.int64), side="right")
    return found - 1 - rows * width


def _are_shares(values: Floats) -> bool:
    return bool(0 <= values.min() <= values.max() <= 1 and abs(values.sum() - 1) < 1e-6)


def _shares_from_ranks(weights: Floats, samples: int) -> Floats:
    """Format 1 held the weight of the n-th nearest sample, plain and smoothed: a step for each circle."""
    sizes = np.minimum(SIZES, samples)
    levels = np.clip(weights[:, sizes - 1], 0, 1)
    circles = (np.maximum(-np.diff(levels, axis=1, append=0), 0) * sizes).ravel()
    return np.append(circles, [0, 1 - np.add.accumulate(circles)[-1]])
