"""Scales the UE's side information into the network's inputs, and finds reports outside the training data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hil.datasets import geo
from hil.datasets.whole_features import POSITION as POSITION
from hil.datasets.whole_features import feature_columns as feature_columns
from hil.datasets.whole_features import plain_widths
from hil.errors import InputError
from hil.exact import streams
from hil.exact.arrays import Floats
from hil.kernels.constants import MAX_FAN_IN

_AREA_MARGIN = 0.25  # of the training area's diagonal
_LEAST_MARGIN_M = {True: 10.0, False: 1.0}  # for GPS, and for positions measured on a bench
_CONDENSED_WIDTH = 768  # leaves the first layer room for an encoding of the position


def column_names(features: Sequence[str], widths: Sequence[int] = ()) -> list[str]:
    """The feature that each column belongs to."""
    return [
        name
        for name, width in zip(features, widths or plain_widths(features), strict=True)
        for _ in range(width)
    ]


def check_reported(values: Floats, features: Sequence[str], widths: Sequence[int] = ()) -> None:
    """Refuse side information of the wrong width, or that is not finite."""
    width = sum(widths) or len(features) + (POSITION in features)
    if values.ndim != 2 or values.shape[1] != width:
        sized = [f"{name}: {count}" for name, count in zip(features, widths, strict=False)]
        raise InputError(
            f"The prior takes {width} numbers ({', '.join(sized or features)}), and was given an "
            f"array of shape {values.shape}. Make the UE's source of positions supply these features."
        )
    if not np.isfinite(values).all():
        name = column_names(features, widths)[int(np.argmin(np.isfinite(values).all(axis=0)))]
        raise InputError(f"The UE reported a {name} that is not a finite number. Check its source.")


@dataclass(frozen=True, eq=False)
class Inputs:
    """The scaling and the range of each of F columns. Latitude and longitude become metres first."""

    features: tuple[str, ...]
    origin: tuple[float, float] | None
    """Latitude and longitude from which metres count, if positions are geographic."""
    mean: Floats
    deviation: Floats
    low: Floats
    high: Floats
    widths: tuple[int, ...] = ()
    """The columns of each feature. Empty if none is an array."""

    @classmethod
    def fit(
        cls, values: Floats, features: Sequence[str], *, geographic: bool, widths: Sequence[int] = ()
    ) -> "Inputs":
        """Zero mean and unit variance. The two coordinates share one scale, which keeps the GPS error
        across a straight road as small as it is along it."""
        widths = () if tuple(widths) == plain_widths(features) else tuple(widths)
        place = feature_columns(features, widths).get(POSITION)
        origin = None
        if geographic and place:
            latitude, longitude = values[0, place]
            origin = (float(latitude), float(longitude))
        local = _in_metres(values, place, origin)
        low, high = local.min(axis=0), local.max(axis=0)
        variance = np.where(high > low, local.var(axis=0), 0.0)
        if place:
            variance[place] = variance[place].mean()
        deviation = np.where(variance > 0, np.sqrt(variance), 1.0)
        return cls(tuple(features), origin, local.mean(axis=0), deviation, low, high, widths)

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each feature lies among the F columns."""
        return feature_columns(self.features, self.widths)

    @cached_property
    def fed_columns(self) -> dict[str, slice]:
        """The same among the network's inputs. They differ if F is more than it can sum exactly."""
        if len(self.mean) <= MAX_FAN_IN or not self.widths:
            return self.columns
        fitting = (
            most
            for most in range(_CONDENSED_WIDTH, 2, -1)
            if np.minimum(self.widths, most).sum() <= _CONDENSED_WIDTH
        )
        return feature_columns(self.features, np.minimum(self.widths, next(fitting, 2)).tolist())

    @cached_property
    def fed_width(self) -> int:
        return self.fed_columns[self.features[-1]].stop

    @cached_property
    def _signs(self) -> Floats:
        """(F,) +1 or -1. Stored models depend on this stream."""
        return np.where(
            streams.uniforms(0, "condensed features", np.arange(len(self.mean)))[:, 0] < 0.5, -1.0, 1.0
        )

    def condense(self, normalised: Floats) -> Floats:
        """(T, `fed_width`) inputs for the network, from (T, F).

        An array that is too wide for W inputs becomes a count sketch: input j is the sum of its columns j,
        j + W, ... with random signs. That keeps inner products on average, and has one result on every CPU.
        """
        if self.fed_width == normalised.shape[1]:
            return normalised
        fed = np.zeros((len(normalised), self.fed_width))
        for own, target in zip(self.columns.values(), self.fed_columns.values(), strict=True):
            width, inputs = own.stop - own.start, target.stop - target.start
            if width == inputs:
                fed[:, target] = normalised[:, own]
                continue
            signed = normalised[:, own] * (self._signs[own] * math.sqrt(inputs / width))
            for start in range(0, width, inputs):
                part = signed[:, start : start + inputs]
                fed[:, target.start : target.start + part.shape[1]] += part
        return fed

    def fed(self, values: Floats) -> Floats:
        """The network's inputs for side information (T, F) in the data's units."""
        return self.condense(self.normalise(values))

    @cached_property
    def _place(self) -> slice | None:
        return self.columns.get(POSITION)

    @cached_property
    def position_frame(self) -> tuple[int, Floats] | None:
        """The first of the position's two columns, and the metres in one unit of each."""
        if self._place is None:
            return None
        return self._place.start, np.ones(2) if self.origin is None else _metres_per_degree(self.origin)

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        """Normalised inputs beyond these are far outside the training data."""
        margin = self.high - self.low
        for own in self.columns.values():
            # Of an embedding's many numbers, one that hardly varied in training may well do so later.
            if own != self._place:
                margin[own] = margin[own].max()
        if self._place:
            diagonal_m = float(np.hypot(*margin[self._place]))
            margin[self._place] = max(_AREA_MARGIN * diagonal_m, _LEAST_MARGIN_M[self.origin is not None])
        return self._scaled(self.low - margin), self._scaled(self.high + margin)

    @cached_property
    def kernel_table(self) -> Floats:
        """(6, F) the origin and the metres in a degree (0 for no degrees), the scaling and the limits."""
        degrees = np.zeros((2, len(self.mean)))
        if self.origin is not None:
            degrees[:, self._place] = self.origin, _metres_per_degree(self.origin)
        return np.vstack([degrees, self.mean, self.deviation, *self._limits])

    def _scaled(self, local: Floats) -> Floats:
        return (local - self.mean) / self.deviation

    def normalise(self, values: Floats) -> Floats:
        """(T, F) with zero mean and unit variance."""
        check_reported(values, self.features, self.widths)
        return self._scaled(_in_metres(values, self._place, self.origin))

    def describe_outlier(self, values: Floats, normalised: Floats) -> str | None:
        """A sentence on the first of these samples that lies far outside the training data, if any does."""
        low, high = self._limits
        outside = (normalised < low) | (normalised > high)
        if not outside.any():
            return None
        row, column = np.argwhere(outside)[0]
        name = column_names(self.features, self.widths)[column]
        if name != POSITION:
            if (own := self.columns[name]).stop - own.start > 1:
                name = f"{name}[{column - own.start}]"
            return (
                f"{name} is {values[row, column]:g}, far outside the {self.low[column]:g} to "
                f"{self.high[column]:g} of the training data"
            )
        local = _in_metres(values[row : row + 1], self._place, self.origin)[0]
        beyond = np.maximum(np.maximum(self.low - local, local - self.high), 0)[self._place]
        first, second = values[row, self._place]
        units = "x and y in metres" if self.origin is None else "latitude and longitude"
        return (
            f"position ({first:.8g}, {second:.8g}), read as {units}, is {np.hypot(*beyond):,.1f} m outside "
            "the training area"
        )


def _in_metres(values: Floats, place: slice | None, origin: tuple[float, float] | None) -> Floats:
    if origin is None:
        return values
    assert place is not None
    local = values.astype(np.float64)
    offsets = local[:, place] - origin
    local[:, place] = (offsets - 360 * np.rint(offsets / 360)) * _metres_per_degree(origin)
    return local


@lru_cache(maxsize=8)
def _metres_per_degree(origin: tuple[float, float]) -> Floats:
    """North and east. Working these out takes as long as the whole network, so it is done once."""
    return geo.to_metres(np.add(origin, 1.0), origin)[::-1]
