"""Output pins, whose register is read back after every untimed write.

A USRP's output reads back its own register, not the level on the connector. So this shows that the radio took
the write, and nothing of the wiring. `hil.radio.steering_checks` proves that from received power.
"""

from contextlib import suppress

from hil.errors import AttemptError
from hil.radio.clock import to_ns
from hil.radio.findings import BenchError
from hil.radio.soapy.capabilities import Capabilities
from hil.radio.soapy.device import Device
from hil.radio.soapy.radio_time import RadioTime

_TIMING_TEST_NS, _LONGEST_TEST_NS = to_ns(0.05), to_ns(0.8)
USE_BURSTS = "Set `waveform.sync: bursts`, which needs no timed GPIO."


class GpioPins:
    """Implements `hil.radio.steering.method.Pins` on the pins of `mask`, and leaves the others alone."""

    def __init__(
        self, device: Device, capabilities: Capabilities, bank: str, mask: int, side: str = "frontend"
    ) -> None:
        self._check, section = f"{side} gpio", "ue_steering" if side == "ue" else "steering"
        self._device, self._bank, self._mask = device, bank, int(mask) & 0xFFFFFFFF
        banks = [name for name in device.call("listGPIOBanks") if name not in capabilities.unrouted_banks]
        if bank not in banks:
            raise BenchError(
                self._check,
                f"{section}.bank is `{bank}`, which this radio does not have.",
                f"Choose from: {', '.join(banks)}." if banks else "It has no GPIO: use `method: external`.",
            )
        if capabilities.gpio_control_register:
            self._take_control()
        device.call("writeGPIODir", bank, self._mask, self._mask)
        if "gpio_control_register" in capabilities.unknown:
            try:
                self.set(self._mask)
            except AttemptError:
                with suppress(BenchError):
                    self._take_control()

    def set(self, levels: int) -> None:
        self._write(levels)
        self.expect(levels)

    def set_at(self, levels: int, time_ns: int) -> None:
        try:
            self._device.call("setHardwareTime", int(time_ns), "CMD")
            self._write(levels)
        finally:
            self._device.call("setHardwareTime", 0, "CMD")

    def expect(self, levels: int) -> None:
        wrong = (self._read() ^ levels) & self._mask
        if wrong:
            pins = ", ".join(str(pin) for pin in range(32) if wrong >> pin & 1)
            raise AttemptError(
                "stuck-pin", f"In the register of GPIO bank {self._bank}, pin {pins} did not follow a write."
            )

    def test_levels(self) -> None:
        """One pin high at a time."""
        try:
            for levels in (0, *(1 << pin for pin in range(32) if self._mask >> pin & 1), 0):
                self.set(levels)
        except AttemptError as error:
            raise BenchError(
                self._check,
                str(error),
                "Check that the bank has this pin, and that no other program or the radio's own "
                "transmit/receive switching controls it.",
            ) from error

    def test_timing(self) -> None:
        """A write for later must not take effect now. Most drivers accept the time and ignore it."""
        call, remedy = self._device.call, USE_BURSTS
        due_ns = call("getHardwareTime") + _TIMING_TEST_NS
        try:
            self.set_at(self._mask, due_ns)
        except BenchError as error:
            raise BenchError(
                self._check, f"The driver refuses timed GPIO: {error.__cause__}.", remedy
            ) from error
        # On a USRP this read may itself wait behind the write, so the time is read afterwards.
        early = self._read() & self._mask and call("getHardwareTime") < due_ns
        self._device.clock.sleep_ns(_TIMING_TEST_NS)
        missing = self._read() & self._mask != self._mask
        with suppress(AttemptError):
            self.set(0)
        if early or missing:
            what = "at once" if early else "not at all"
            raise BenchError(self._check, f"A GPIO write for a later time took effect {what}.", remedy)

    def measure_depth(self, most: int) -> int:
        """How many timed writes return at once. A host that is held up can only count too few."""
        counts: list[int] = []
        wait_ns = _TIMING_TEST_NS
        while len(counts) < 2 and most not in counts:
            count, blocked = self._fill_queue(most, wait_ns)
            if blocked or count == most or wait_ns >= _LONGEST_TEST_NS:
                counts.append(count)
            else:
                wait_ns *= 2
        if not max(counts):
            raise BenchError(self._check, "A GPIO write for a later time blocks until then.", USE_BURSTS)
        return max(counts)

    def _fill_queue(self, most: int, wait_ns: int) -> tuple[int, bool]:
        """Writes, all for one time, until a call lasts until then. The pins stay low."""
        time = RadioTime(self._device)
        due_ns = time.latest_ns() + wait_ns
        count, blocked = 0, False
        while count < most and time.latest_ns() < due_ns - wait_ns // 2:
            self.set_at(0, due_ns)
            blocked = time.latest_ns() >= due_ns
            count += not blocked
        time.sleep_until(due_ns)
        return count, blocked

    def _take_control(self) -> None:
        self._device.call("writeGPIO", f"{self._bank}:CTRL", 0, self._mask)

    def _read(self) -> int:
        return int(self._device.call("readGPIO", self._bank))

    def _write(self, levels: int) -> None:
        # SoapySDR's own masked write does not mask the value.
        self._device.call("writeGPIO", self._bank, int(levels) & self._mask, self._mask)
