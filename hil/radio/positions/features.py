"""A position and named numbers, laid out as a prior wants them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hil.config.positions import PositionSettings
from hil.datasets.whole_features import numbered_series, plain_widths
from hil.errors import InputError
from hil.files.spelling import fold, suggest
from hil.radio.interfaces import Fix

_ACCURACY = ("accuracy_m", "accuracy")
"""Constants that state the standard deviation of each coordinate, in metres."""


class FeatureLayout:
    """`offered` names what the source reports beside the position, and `source` names it for messages."""

    def __init__(
        self, settings: PositionSettings, features: Sequence[str], offered: Collection[str], source: str
    ) -> None:
        self.names = [fold(name) for name in features]
        self._constants = {fold(name): value for name, value in settings.columns.items()}
        known = ["position", *offered, *self._constants]
        series = numbered_series(dict.fromkeys(known))
        known += series
        self._parts = [series.get(name, [name]) for name in self.names]
        """For each feature, the columns that it is made of."""
        widths = tuple(2 if names == ["position"] else len(names) for names in self._parts)
        self._widths = () if widths == plain_widths(self.names) else widths
        for name in self.names:
            if name not in known:
                raise InputError(
                    f"The feature `{name}` is needed, but {source} does not give it. {suggest(name, known)} "
                    "A value that never changes can go under `positions.columns` in the profile, and "
                    "one from a camera or the like under `positions.sensor_features`."
                )

    def fix(
        self,
        position: tuple[float, float],
        geographic: bool,
        columns: Mapping[str, float],
        accuracy_m: float | None = None,
    ) -> Fix:
        """A source with no `accuracy_m` for this position may have one under `positions.columns`."""
        values = {**self._constants, **columns}
        parts = [
            position if name == "position" else (values[name],) for names in self._parts for name in names
        ]
        features = np.array([value for part in parts for value in part], dtype=np.float64)
        stated = (accuracy_m, *(self._constants.get(name) for name in _ACCURACY))
        return Fix(
            features,
            position,
            geographic,
            accuracy_m=next((m for m in stated if m is not None and 0 <= m <= 1e6), None),
            widths=self._widths,
        )
