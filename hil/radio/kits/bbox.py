"""TMYTEK's BBox, told an angle or the gain and phase of each channel over Ethernet."""

from typing import Any

import numpy as np

from hil.arrays.codebook import Codebook
from hil.arrays.geometry import array_response
from hil.config.kits import BBoxSettings
from hil.config.steering import Steering
from hil.errors import InputError
from hil.exact.arrays import Complexes, Floats
from hil.radio.kits.bridged_method import BridgedMethod
from hil.radio.steering.elements import ELEMENT_KEYS, ElementMethod
from hil.radio.steering.method import Task

_PHASE_STEP_DEG, _GAIN_STEP_DB = 5, 0.5
_BOARD = 4
_LEAST_MATCH = 0.95
"""The least |w^H a|^2 of a beam w and its direction's steering vector a, for an angle to replace it."""


class BBox(ElementMethod, BridgedMethod):
    keys = (*ELEMENT_KEYS, "bbox")
    adapter, library = "tlkcore_kit:TlkcoreKit", "TLKCore"
    install = (
        "Get TLKCore from TMYTEK, and install it or unpack it in the lib/ of `folder`. It needs Python 3.8 "
        "to 3.12, which `python` can name."
    )
    kit: BBoxSettings

    def __init__(self, settings: Steering, task: Task) -> None:
        super().__init__(settings, task)
        self.require("bbox")
        assert settings.bbox is not None
        self.kit, self._key = settings.bbox, f"{task.key}.bbox"
        if self.kit.mirrored:
            self.weights = self.weights.conj()
        if self.kit.antenna_kit is None:
            return
        if settings.calibration is not None:
            raise InputError(
                f"With {self._key}.antenna_kit the kit computes its own phases, so {task.key}.calibration "
                "cannot be applied. Remove one of them."
            )
        self._cosines = self._directions(task.codebook)

    def inspect(self, facts: Any) -> str:
        kit, elements = self.kit, self.task.codebook.antennas
        if facts["channels"] != elements or len(kit.channels or range(elements)) != elements:
            raise self.failure(
                "kit",
                f"The {facts['model']} has {facts['channels']} channels, the array {elements} elements"
                + (f", and {self._key}.channels lists {len(kit.channels)}." if kit.channels else "."),
                "Make them agree: a BBox One has 4 rows of 4 elements, and a Lite one row of 4.",
            )
        lowest_db, highest_db = facts["gain_range_db"]
        if not lowest_db <= kit.gain_db <= highest_db:
            raise self.failure(
                "kit",
                f"{self._key}.gain_db is {kit.gain_db:g}, which the kit does not have at this frequency.",
                f"Choose from {lowest_db:g} to {highest_db:g} dB.",
            )
        if kit.antenna_kit is None:
            self._commands = self._channel_commands(lowest_db, np.array(facts["spreads_db"]))
        else:
            self._commands = self._angle_commands(np.array(facts["reach_deg"]))
        steered = f"by angle with {kit.antenna_kit}" if kit.antenna_kit else f"by channel, {self.calibrated}"
        return (
            "{model} at {address}, device_type {device_type}".format(**facts)
            + f", gain {kit.gain_db:g} dB of {lowest_db:g} to {highest_db:g}, steered {steered}"
        )

    def move(self, current: int | None, entry: int) -> None:
        self.command(*self._commands[entry])

    def _channel_commands(self, lowest_db: float, spreads_db: Floats) -> list[tuple[Any, ...]]:
        weights = self.weights[:, np.argsort(self.kit.channels)] if self.kit.channels else self.weights
        gains_db = self.kit.gain_db + 20 * np.log10(np.maximum(np.abs(weights), 1e-9))
        # The four channels of a board share a gain stage, and can differ only by so much.
        boards = gains_db.reshape(len(weights), -1, _BOARD)
        floors_db = np.maximum(boards.max(axis=2) - spreads_db, lowest_db).repeat(_BOARD, axis=1)
        steps = np.maximum(np.rint(gains_db / _GAIN_STEP_DB), np.ceil(floors_db / _GAIN_STEP_DB))
        gains_db = np.minimum(steps * _GAIN_STEP_DB, self.kit.gain_db)
        phases = np.rint(np.degrees(np.angle(weights)) / _PHASE_STEP_DEG).astype(int) * _PHASE_STEP_DEG % 360
        return [("weigh", *row) for row in zip(gains_db.tolist(), phases.tolist(), strict=True)]

    def _angle_commands(self, reach_deg: Floats) -> list[tuple[Any, ...]]:
        angles_deg = np.rint(np.degrees(np.arcsin(np.clip(self._cosines, -1, 1))))
        beyond = (angles_deg < reach_deg[:, 0]) | (angles_deg > reach_deg[:, 1])
        if beyond.any():
            beam, axis = np.argwhere(beyond)[0]
            raise self.failure(
                "kit",
                f"Beam {beam} points {angles_deg[beam, axis]:+g} degrees {('across', 'up')[axis]}, and "
                f"{self.kit.antenna_kit} steers from {reach_deg[axis, 0]:g} to {reach_deg[axis, 1]:g}.",
                f"Use a codebook within that range, or remove {self._key}.antenna_kit to set each channel.",
            )
        across, up = self._cosines.T
        thetas = np.rint(np.degrees(np.arcsin(np.minimum(np.hypot(across, up), 1)))).astype(int)
        phis = np.rint(np.degrees(np.arctan2(up, across))).astype(int) % 360 * (thetas > 0)
        return [
            ("point", self.kit.gain_db, *pair) for pair in zip(thetas.tolist(), phis.tolist(), strict=True)
        ]

    def _directions(self, codebook: Codebook) -> Floats:
        """(beams, 2) direction cosines, from the mean phase step along the rows and the columns."""
        grid = self.weights.reshape(-1, codebook.rows, codebook.antennas // codebook.rows)
        steps: list[Complexes] = [grid[:, :, 1:] * grid[:, :, :-1].conj(), grid[:, 1:] * grid[:, :-1].conj()]
        cosines = np.angle([step.sum(axis=(1, 2)) for step in steps]).T / (2 * np.pi * codebook.spacing)
        plain = array_response(
            *cosines.T, elements=grid.shape[2], rows=codebook.rows, spacing=codebook.spacing
        )
        match = np.abs((plain.conj() * self.weights).sum(axis=1)) ** 2 / (np.abs(self.weights) ** 2).sum(
            axis=1
        )
        if match.min() < _LEAST_MATCH:
            raise InputError(
                f"Beam {match.argmin()} of the codebook is not a plain beam in one direction, so the kit "
                f"cannot make it from an angle. Remove {self._key}.antenna_kit to set each channel."
            )
        return cosines
