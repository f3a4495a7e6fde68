"""Reset and step pulses, as the BF_RST and BF_INC inputs of Sivers' chips take them."""

from hil.config.steering import Steering
from hil.errors import InputError
from hil.radio.steering.method import Task
from hil.radio.steering.wired import WIRED_KEYS, WiredMethod


class ResetAndStep(WiredMethod):
    """It never counts on wrapping round, and resets for each frame, so that a lost pulse does not last."""

    keys = (*WIRED_KEYS, "reset_pin", "step_pin", "reset_entry")

    def __init__(self, settings: Steering, task: Task) -> None:
        super().__init__(settings, task)
        self.require("reset_pin", "step_pin")
        if min(self.entries) < settings.reset_entry:
            raise InputError(
                f"Entry {min(self.entries)} lies before {task.key}.reset_entry of {settings.reset_entry}, "
                "and the array only steps up. Lower reset_entry, or set first_entry or beam_map."
            )
        self.check_timing(2 * (1 + max(self.entries) - settings.reset_entry))

    def levels(self, current: int | None, entry: int) -> list[int]:
        reset, step = self.settings.reset_pin, self.settings.step_pin
        assert reset is not None and step is not None
        if current is not None and current <= entry:
            return [1 << step, 0] * (entry - current)
        return [1 << reset, 0] + [1 << step, 0] * (entry - self.settings.reset_entry)
