"""What the kits behind a bridge share: opening, transmitting on demand, and starting afresh after a hang."""

import time
import warnings
from abc import abstractmethod
from typing import Any, ClassVar

from hil.config.kits import BBoxSettings, SiversSettings
from hil.errors import HilWarning, RunError
from hil.radio.findings import BenchError, Finding
from hil.radio.kits.bridge import Bridge, KitError
from hil.radio.steering.method import Port
from hil.radio.steering.stored_beams import TableMethod

_BY_HAND = "It may still be transmitting: switch it off by hand."


class BridgedMethod(TableMethod):
    adapter: ClassVar[str]
    """The class in `bridged/`."""
    library: ClassVar[str]
    install: ClassVar[str]
    """What to do if the library does not load."""

    kit: BBoxSettings | SiversSettings
    _bridge: Bridge | None = None
    _awake: bool | None = False
    """Whether its transmitter is on. None after a call that failed, which may still have taken effect."""

    @abstractmethod
    def inspect(self, facts: Any) -> str:
        """Check the profile against what the open kit says of itself, and describe the kit."""

    def open(self, port: Port) -> str:
        self.clock = port.clock
        self._connect()
        try:
            self.select(len(self.entries) - 1)
            began = time.monotonic()
            self.begin()
            self.select(0)
        except KitError as error:
            raise self.failure("kit", error.detail, error.remedy or "Check the kit's link.") from error
        took_ms = (time.monotonic() - began) * 1e3
        return f"{self.settings.method}, {len(self.entries)} beams, {took_ms:.1f} ms to select one"

    def select(self, beam: int) -> None:
        if not self._awake:
            self._awake = self.entry = None
            self.command("wake")
            self._awake = True
        super().select(beam)

    def rest(self) -> None:
        if self._awake is not False:
            self._awake = None
            self.command("rest")
            self._awake = False

    def close(self) -> None:
        if self._bridge is None:
            return
        try:
            self.command("close")
        except RunError as error:
            if self._bridge is None or not (isinstance(error, KitError) and error.lost):  # else set up anew
                text = f"The kit did not close. {str(error).removesuffix(_BY_HAND).strip()} {_BY_HAND}"
                warnings.warn(text, HilWarning, stacklevel=1)
        finally:
            self._disconnect()

    def command(self, name: str, *arguments: Any) -> None:
        """A failure costs one attempt. After a hang, the kit is set up anew, which stops its transmitter."""
        if self._bridge is None:
            raise self.failure("kit", "The kit is closed.", _BY_HAND)
        try:
            self._bridge.call(name, *arguments, timeout_s=self.kit.timeout_s)
        except KitError as error:
            if error.lost:
                self._bridge = None
                try:
                    self._connect()
                except BenchError as again:
                    detail = f"{error.detail} The kit did not open again: {again.finding.detail}"
                    raise self.failure("kit", detail, _BY_HAND) from error
            raise

    def failure(self, check: str, detail: str, remedy: str) -> BenchError:
        return BenchError(f"{self.task.side} {check}", detail, remedy)

    def _connect(self) -> None:
        kit, side, self._awake = self.kit, self.task.side, False
        check, remedy = "kit library", self.install
        self.findings.clear()
        try:
            self._bridge = Bridge(self.adapter, self.library, kit.python, kit.folder)
            loaded = self._bridge.call("load", timeout_s=kit.open_timeout_s)
            self.findings.append(Finding(f"{side} {check}", "ok", loaded))
            check, remedy = (
                "kit",
                f"Check the kit's link, and {self.task.key}.{self.settings.method}. {_BY_HAND}",
            )
            arguments = (kit.model_dump(), side == "frontend", self.task.waveform.carrier_hz)
            facts = self._bridge.call("open", *arguments, timeout_s=kit.open_timeout_s)
        except KitError as error:
            self._disconnect()
            raise self.failure(check, error.detail, error.remedy or remedy) from error
        self.findings.append(Finding(f"{side} {check}", "ok", self.inspect(facts)))

    def _disconnect(self) -> None:
        bridge, self._bridge, self._awake = self._bridge, None, False
        if bridge is not None:
            bridge.close()
