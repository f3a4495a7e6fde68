"""What training keeps for tracking: where each power profile was seen, and what came after it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.exact.arrays import Floats

if TYPE_CHECKING:
    from hil.routes.places import PlaceIndex

SUCCESSORS = 8
MOST_ROWS = 1 << 16

_VERSION = 1


@dataclass(frozen=True, eq=False)
class Survey:
    """The places of the M samples, and how the GPS erred among them."""

    points: NDArray[np.float32]
    """(M, 2) where each sample was taken, after any correction."""
    column: int
    """The first of the two features that hold the position."""
    origin: Floats
    scale: Floats
    metric: Floats
    """A point is ((position - origin) * scale) @ metric, where `scale` (2,) gives metres."""
    spread_m: Floats
    """(2, 2) turns a standard normal pair into a drive's GPS offset."""
    slope: Floats
    """(2, 2) the same for the change of that offset with each metre travelled."""
    lead: Floats
    """(3,) a, b and c of the latency between GPS and radio. At a speed of s metres a sample, reports lie
    a s + b metres ahead of the UE. Until s is known, that error has the standard deviation c."""


@dataclass(frozen=True, eq=False)
class RouteMap:
    """M training samples, each with one of the bank's prototypes."""

    prototypes: NDArray[np.uint8]
    """The bank's own, which are not stored twice."""
    members: NDArray[np.uint16]
    """(M,)"""
    survey: Survey | None
    """None if the model knows no positions."""
    successors: NDArray[np.uint16] | None = None
    """(M, SUCCESSORS) samples that came next after one like this. None if the data had no drives."""
    interval_s: float | None = None
    """The usual time from one sample to the next, if the data had times."""

    @cached_property
    def places(self) -> PlaceIndex | None:
        from hil.routes.places import PlaceIndex  # it needs scipy, which is slow to import

        return PlaceIndex(self.survey.points, self.members, self.prototypes) if self.survey else None

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, Any] = {"version": np.array([_VERSION]), "members": self.members}
        if self.survey:
            arrays |= {each.name: np.atleast_1d(getattr(self.survey, each.name)) for each in fields(Survey)}
        if self.successors is not None:
            arrays["successors"] = self.successors
        if self.interval_s is not None:
            arrays["interval_s"] = np.array([self.interval_s])
        return arrays

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, NDArray[Any]], prototypes: NDArray[np.uint8], features: int
    ) -> RouteMap:
        """The reverse of `to_arrays`, for arrays that may be damaged and a model of that many features."""

        def checked(name: str, dtype: type, low: float, high: float, *shape: int) -> NDArray[Any]:
            array = arrays.get(name, np.empty(0))
            fits = array.size and array.shape == shape and array.dtype.newbyteorder("=") == dtype
            if not (fits and low <= array.min() and array.max() <= high):
                raise InputError(f"in its route map, `{name}` is missing or has the wrong form")
            return np.ascontiguousarray(array, dtype)

        if (version := checked("version", np.int64, 1, np.inf, 1)[0]) > _VERSION:
            raise InputError(f"its route map has format {version}, and this hil reads up to {_VERSION}")
        rows = min(arrays.get("members", np.empty(0)).size, MOST_ROWS)
        members = checked("members", np.uint16, 0, len(prototypes) - 1, rows)
        survey = successors = interval_s = None
        if "points" in arrays:
            shapes = {
                "origin": (2,),
                "scale": (2,),
                "metric": (2, 2),
                "spread_m": (2, 2),
                "slope": (2, 2),
                "lead": (3,),
            }
            survey = Survey(
                checked("points", np.float32, -1e12, 1e12, rows, 2),
                int(checked("column", np.int64, 0, features - 2, 1)[0]),
                **{name: checked(name, np.float64, -1e12, 1e12, *shape) for name, shape in shapes.items()},
            )
        if "successors" in arrays:
            successors = checked("successors", np.uint16, 0, rows - 1, rows, SUCCESSORS)
        if "interval_s" in arrays:
            interval_s = float(checked("interval_s", np.float64, 1e-12, 1e12, 1)[0])
        return cls(prototypes, members, survey, successors, interval_s)
