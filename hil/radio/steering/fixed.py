"""An end with a single beam, such as one antenna or a horn."""

from hil.config.steering import Steering
from hil.radio.steering.method import Port, Task
from hil.radio.steering.stored_beams import TableMethod


class FixedBeam(TableMethod):
    keys = ()

    @staticmethod
    def suits(settings: Steering, task: Task) -> bool:
        """Whether there is nothing to steer, and the profile says nothing of how."""
        return task.codebook.size == 1 and not settings.model_dump(exclude_defaults=True)

    def open(self, port: Port) -> str:
        self.clock = port.clock
        return "one beam, which needs no steering"

    def move(self, current: int | None, entry: int) -> None:
        pass
