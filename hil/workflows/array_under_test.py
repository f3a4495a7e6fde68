"""The end of a bench whose array is measured. An array at the other end holds its broadside beam."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.array import ArraySettings
from hil.config.setup import Setup
from hil.config.steering import Steering
from hil.errors import InputError
from hil.exact.arrays import Bools, Floats
from hil.workflows.sounding import Sounder, changed


@dataclass(frozen=True)
class ArrayUnderTest:
    setup: Setup
    side: str

    @classmethod
    def of(cls, setup: Setup, side: str | None) -> "ArrayUnderTest":
        """Unless told, it is the base station's, or the UE's if the base station has one antenna."""
        if side not in (None, "frontend", "ue"):
            raise InputError(f"--side is `{side}`. Choose frontend or ue.")
        pipeline = setup.pipeline
        if side == "ue" and pipeline.ue_array is None:
            raise InputError("--side ue measures the UE's array, and the profile has no `ue_array`.")
        alone = pipeline.ue_array is not None and pipeline.array.codebook().beams == 1
        array = cls(setup, side or ("ue" if alone else "frontend"))
        if array.codebook.beams == 1:
            raise InputError(f"`{array.array_key}` is a single antenna, so there are no beams to measure.")
        return array

    @property
    def array_key(self) -> str:
        return "ue_array" if self.side == "ue" else "array"

    @property
    def key(self) -> str:
        return "ue_steering" if self.side == "ue" else "steering"

    @property
    def codebook(self) -> Codebook:
        array: ArraySettings = getattr(self.setup.pipeline, self.array_key)
        return array.codebook()

    @property
    def steering(self) -> Steering:
        steering: Steering | None = getattr(self.setup.profile, self.key)
        if steering is None:
            raise InputError(f"The profile has no `{self.key}`, which says how that array is steered.")
        return steering

    def with_codebook(self, path: Path, steering: Mapping[str, Any]) -> "ArrayUnderTest":
        """The same elements with other weights, and these keys of the steering changed."""
        assert self.setup.profile is not None
        book = self.codebook
        keys = {"elements": book.elements, "rows": book.rows, "spacing": book.spacing, "codebook": str(path)}
        setup = changed(self.setup, **{self.array_key: ArraySettings.model_validate(keys)})
        profile = self.setup.profile.model_copy(update={self.key: self.steering.model_copy(update=steering)})
        return ArrayUnderTest(setup.model_copy(update={"profile": profile}), self.side)

    def measure(
        self, sounder: Sounder, repetitions: int, place: int, advance: Callable[[int], None] | None = None
    ) -> tuple[Floats, Bools]:
        """The power of each of this array's beams, and whether it was heard."""
        both = self.setup.pipeline.codebook()
        numbers = np.arange(both.beams)
        if both.ue is not None:
            other = both.base_station if self.side == "ue" else both.ue
            numbers = numbers[
                both.split(numbers)[self.side != "ue"] == np.hypot(*other.directions.T).argmin()
            ]
        powers, heard = [], []
        for sounding in sounder.sound(
            numbers, -(-repetitions // self.setup.pipeline.waveform.subcarriers), place
        ):
            powers += sounding.powers.tolist()
            heard += sounding.heard.tolist()
            if advance is not None:
                advance(len(powers))
        return np.array(powers), np.array(heard)


def position_at(angles_deg: Floats) -> Floats:
    """(P, 2) at a distance of 1. The array lies along x, with its last element towards +x, and faces +y."""
    return np.stack([np.sin(np.radians(angles_deg)), np.cos(np.radians(angles_deg))], axis=1)
