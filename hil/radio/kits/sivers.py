"""Sivers' EVK06002, told the entry of its beam table over USB."""

from typing import Any

from hil.config.kits import SiversSettings
from hil.config.steering import Steering
from hil.errors import InputError
from hil.radio.kits.bridged_method import BridgedMethod
from hil.radio.steering.method import Task
from hil.radio.steering.stored_beams import TABLE_KEYS

_ENTRIES = 64
_BAND_HZ = (57e9, 71e9)
_REFERENCE_HZ, _MULTIPLIER = 45e6, 6
_OWN_ARGUMENTS = {"init", "backgr", "unit_name"}


class SiversKit(BridgedMethod):
    keys = (*TABLE_KEYS, "sivers")
    adapter, library = "eder_kit:EderKit", "Sivers' driver"
    install = (
        "Set `folder` to the one that holds eder.py, and `python` to the interpreter that runs it: "
        "python2 for the old driver."
    )
    kit: SiversSettings

    def __init__(self, settings: Steering, task: Task) -> None:
        super().__init__(settings, task)
        self.require("sivers")
        self.require_bursts()
        assert settings.sivers is not None
        self.kit = settings.sivers
        if max(self.entries) >= _ENTRIES:  # the driver would only log it, and keep the old beam
            raise InputError(
                f"The codebook's {len(self.entries)} beams reach entry {max(self.entries)}, and the kit's "
                f"table ends at {_ENTRIES - 1}. Use fewer beams, or change {task.key}.first_entry."
            )
        if taken := _OWN_ARGUMENTS & self.kit.arguments.keys():
            raise InputError(f"{task.key}.sivers.arguments: hil sets `{min(taken)}` itself. Remove it.")
        self._check_carrier(task.waveform.carrier_hz)

    def inspect(self, facts: Any) -> str:
        return f"{self.kit.serial} answers, at {self.task.waveform.carrier_hz / 1e9:g} GHz"

    def move(self, current: int | None, entry: int) -> None:
        self.command("select", entry)

    def _check_carrier(self, carrier_hz: float) -> None:
        if not _BAND_HZ[0] <= carrier_hz <= _BAND_HZ[1]:
            raise InputError(
                f"waveform.carrier_hz is {carrier_hz / 1e9:g} GHz, and the EVK06002 covers 57 to 71 GHz. "
                "Its usual carrier is 60.48e+9."
            )
        step_hz = _MULTIPLIER * _REFERENCE_HZ
        nearest_hz = round(carrier_hz / step_hz) * step_hz
        if "ref_freq" not in self.kit.arguments and abs(nearest_hz - carrier_hz) > 1:
            raise InputError(
                f"waveform.carrier_hz is {carrier_hz / 1e9:g} GHz, but the kit tunes in steps of "
                f"{step_hz / 1e6:g} MHz. The nearest is {nearest_hz / 1e9:g}e+9."
            )
