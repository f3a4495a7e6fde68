"""What the methods on GPIO pins share: a list of pin levels takes the array to an entry."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hil.config.steering import Steering
from hil.errors import InputError
from hil.phy.frame import Frame
from hil.phy.layout import FrameLayout
from hil.radio.clock import to_ns
from hil.radio.steering.method import PinChange, Port, Task
from hil.radio.steering.stored_beams import TABLE_KEYS, TableMethod

WIRED_KEYS = (*TABLE_KEYS, "bank", "pulse_s", "offset_s")

_USE_BURSTS = "set `waveform.sync: bursts`, so that each beam is set, settles and is then sent"


class WiredMethod(TableMethod):
    def __init__(self, settings: Steering, task: Task) -> None:
        super().__init__(settings, task)
        self.require("bank")
        self._mask = sum(1 << pin for pin in settings.used_pins)
        self._last_levels = 0
        self._last_seen = False
        """Whether the pins have been read back at `_last_levels`."""
        self._held = False

    @abstractmethod
    def levels(self, current: int | None, entry: int) -> list[int]:
        """The states that the pins go through, `pulse_s` apart."""

    def check_timing(self, most_levels: int) -> None:
        settings, waveform = self.settings, self.task.waveform
        if not self.task.within_frame:
            return
        if not self.task.timed_gpio:
            raise InputError(
                "`waveform.sync: preamble` changes the beam within a frame, which needs timed GPIO, and the "
                f"front end's driver has none. Use a USRP, or {_USE_BURSTS}."
            )
        needed_s = (most_levels - 1) * settings.pulse_s + settings.settle_s
        guard_s = FrameLayout.of(waveform).guard / waveform.rate_hz
        if to_ns(needed_s) > to_ns(guard_s):
            raise InputError(
                f"Changing the beam takes up to {needed_s:g} s, and the guard lasts {guard_s:g} s. "
                f"Raise waveform.guard_s, or {_USE_BURSTS}."
            )

    def open(self, port: Port) -> str:
        assert self.settings.bank is not None
        self.clock = port.clock
        self._pins = port.pins(self.settings.bank, self._mask, timed=self.task.within_frame)
        timing = "timed" if self.task.within_frame else "set before each burst"
        return f"{self.settings.method}, {len(self.entries)} beams, {timing}"

    def move(self, current: int | None, entry: int) -> None:
        if not self._held:
            self.drive(self.levels(current, entry))

    def drive(self, states: Sequence[int]) -> None:
        """Put the pins through these states now, at least `pulse_s` apart."""
        for levels in states:
            self._pins.set(levels)
            self.clock.sleep_ns(to_ns(self.settings.pulse_s))

    @contextmanager
    def held(self) -> Iterator[None]:
        """Meanwhile only `drive` moves the pins, so that a burst goes out wherever they left the array."""
        self._held = True
        try:
            yield
        finally:
            self._held, self.entry = False, None

    def opening(self, beam: int) -> list[PinChange]:
        if self._held or not self.task.within_frame:
            return []
        entry, pulse_ns = self.entry_of(beam), to_ns(self.settings.pulse_s)
        states = self.levels(None, entry)
        first_ns = to_ns(min(self.settings.offset_s, 0) - self.settings.settle_s) - len(states) * pulse_ns
        self.entry, self._last_levels = entry, states[-1]
        return [
            PinChange(first_ns + step * pulse_ns, self._pins, each, 0) for step, each in enumerate(states)
        ]

    def await_changes(self) -> None:
        self._pins.expect(self._last_levels)
        self._last_seen = True

    def changes(self, frame: Frame, beams: Sequence[int]) -> list[PinChange]:
        changes, current, pulse_ns = [], self.entry, to_ns(self.settings.pulse_s)
        for index, segment in enumerate(frame.segments[1:], 1):
            entry = self.entry_of(int(beams[segment.slot]))
            if entry != current:
                time_ns = to_ns(segment.start / self.task.waveform.rate_hz + self.settings.offset_s)
                for step, levels in enumerate(self.levels(current, entry)):
                    changes.append(PinChange(time_ns + step * pulse_ns, self._pins, levels, index))
                current = entry
        if changes:
            self.entry, self._last_levels, self._last_seen = None, changes[-1].levels, False
        return changes

    def confirm(self) -> None:
        # Timed writes cannot be read back one by one, so each bit of the register is tried afterwards.
        if not self._last_seen:
            self._pins.expect(self._last_levels)
        self._pins.set(self._last_levels ^ self._mask)
        self._pins.set(0)
