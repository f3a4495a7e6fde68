"""The entry's number in binary on GPIO pins, with or without a latch."""

from hil.config.steering import Steering
from hil.errors import InputError
from hil.radio.steering.method import Task
from hil.radio.steering.wired import WIRED_KEYS, WiredMethod


class GpioIndex(WiredMethod):
    keys = (*WIRED_KEYS, "pins", "latch_pin")

    def __init__(self, settings: Steering, task: Task) -> None:
        super().__init__(settings, task)
        self.require("pins")
        highest = max(self.entries)
        if highest >> len(settings.pins):
            raise InputError(
                f"{task.key}.pins has {len(settings.pins)} pins, and entry {highest} of the array's table "
                f"needs {highest.bit_length()}. Add pins, or use fewer beams."
            )
        self.check_timing(len(self.levels(None, highest)))

    def levels(self, current: int | None, entry: int) -> list[int]:
        number = sum((entry >> bit & 1) << pin for bit, pin in enumerate(self.settings.pins))
        latch = self.settings.latch_pin
        # The latch falls with the next number, which saves a third of the places in the radio's queue.
        return [number] if latch is None else [number, number | 1 << latch]
