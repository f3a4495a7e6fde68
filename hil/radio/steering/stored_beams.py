"""Arrays that hold their beams in a table, and are told the number of an entry."""

from abc import abstractmethod

from hil.arrays.codebook import Codebook
from hil.config.steering import Steering
from hil.errors import InputError, RunError
from hil.radio.clock import Clock, to_ns
from hil.radio.steering.method import Method, Task

TABLE_KEYS = ("settle_s", "beam_map", "first_entry", "wide_beams")


class TableMethod(Method):
    clock: Clock

    def __init__(self, settings: Steering, task: Task) -> None:
        super().__init__(settings, task)
        if task.channels != 1:
            raise InputError(
                f"{task.side}.channels lists {task.channels} channels, but method {settings.method} feeds "
                "the array from one. List one, or use `method: digital`."
            )
        self.entries = table_entries(settings, task.codebook, task.key)
        self.entry: int | None = None
        """Where the array points, if that is known."""

    @abstractmethod
    def move(self, current: int | None, entry: int) -> None:
        """Command the array, which is on `current` if that is known."""

    def begin(self) -> None:
        self.entry = None

    def select(self, beam: int) -> None:
        entry = self.entry_of(beam)
        if entry != self.entry:
            current, self.entry = self.entry, None
            self.move(current, entry)
            self.clock.sleep_ns(to_ns(self.settings.settle_s))
            self.entry = entry

    def entry_of(self, beam: int) -> int:
        if not 0 <= beam < len(self.entries):
            raise RunError(f"The array has beams 0 to {len(self.entries) - 1}, not {beam}.")
        return self.entries[beam]


def table_entries(settings: Steering, codebook: Codebook, key: str = "steering") -> tuple[int, ...]:
    """For each beam of the codebook, its entry in the array's table: by the profile, or else by its file."""
    wide = codebook.wide_beams
    if codebook.size > codebook.beams and not settings.wide_beams:
        kind = "wide beams" if codebook.has_sectors else "a quasi-omnidirectional beam"
        raise InputError(
            f"This policy probes {kind}, and the profile's array holds only the {codebook.beams} narrow "
            f"ones. Load the {wide} wide beam{'s' * (wide > 1)} into it too (`hil codebook` exports them) "
            f"and set {key}.wide_beams to true; or use `method: digital`, or another policy."
        )
    if settings.beam_map is None and (listed := codebook.entries) and not settings.first_entry:
        return (*listed, *range(max(listed) + 1, max(listed) + 1 + wide))[: codebook.size]
    if settings.beam_map is None:
        return tuple(range(settings.first_entry, settings.first_entry + codebook.size))
    expected = codebook.beams + wide * settings.wide_beams
    if len(settings.beam_map) != expected:
        kinds = f"{codebook.beams} narrow and {wide} wide" if settings.wide_beams else str(expected)
        raise InputError(
            f"{key}.beam_map has {len(settings.beam_map)} entries, but the codebook has {kinds} beams. "
            f"Give one entry for each, or set `{key.replace('steering', 'array')}` to match the table."
        )
    return settings.beam_map[: codebook.size]
