"""The Phaser in a rehearsal: the real pyadi-iio, above a faked libiio that the virtual radio feeds."""

import errno
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from hil.config.radio import UeRadio
from hil.exact.arrays import Complexes
from hil.radio.clock import SECOND_NS, Clock
from hil.radio.kits.phaser import Phaser
from hil.radio.kits.phaser_receiver import PhaserReceiver
from hil.radio.kits.pyadi import loading_pyadi
from hil.radio.soapy.device import RX, Device
from hil.radio.soapy.stream import TIMEOUT, Stream
from sim_backend.virtual.kits.fake_iio import PhaserBoard, adi_above
from sim_backend.virtual.state import SILENT

_BOARD, _PLUTO = "ip:virtual-board", "ip:virtual-pluto"
_READ_NS = SECOND_NS // 50


class _VirtualBoard(PhaserBoard):
    """The virtual radio has added the elements up already, so both of the Pluto's channels carry that sum."""

    def __init__(self, phaser: "RehearsedPhaser", device: Device, stream: Stream) -> None:
        super().__init__(_BOARD, _PLUTO)
        self._phaser, self._device, self._stream = phaser, device, stream
        self._table, self._waveform = phaser.applied(), phaser.task.waveform

    def begin(self) -> None:
        self._stream.deactivate()
        self._stream.activate()
        self._began_ns, self._taken = self._device.clock.now_ns(), 0

    def latched(self) -> None:
        beams = np.flatnonzero(np.abs(self._table - self.weights).max(axis=1) < 1e-6)
        tuned = abs(self.carrier_hz - self._waveform.carrier_hz) < 1e3
        entry = self._phaser.entries[beams[0]] if tuned and len(beams) else SILENT
        self._device.call("writeSetting", "beam", str(entry))

    def outputs(self, count: int) -> Complexes:
        samples, filled = np.empty(count, np.complex64), 0
        while filled < count:
            due = (self._device.clock.now_ns() - self._began_ns) * self._waveform.rate_hz / SECOND_NS
            got = self._stream.read(samples[filled:], _READ_NS).code
            if got < 0 and (got != TIMEOUT or due > self._taken + filled + 1):
                raise OSError(errno.ETIMEDOUT, "Connection timed out")
            filled += max(got, 0)
        self._taken += count
        return np.stack([samples.conj() if self._phaser.kit.inverted else samples] * 2).astype(np.complex128)


class RehearsedPhaser(Phaser):
    @contextmanager
    def receiving(self, radio: UeRadio, clock: Clock) -> Iterator[PhaserReceiver]:
        assert radio.device is not None
        with closing(Device("ue", radio.device, clock)) as device:
            device.call("setSampleRate", RX, 0, float(self.task.waveform.rate_hz))
            with closing(Stream(device, RX, [0], {})) as stream:
                self._virtual = _VirtualBoard(self, device, stream)
                self.kit = self.kit.model_copy(update={"uri": _BOARD})
                with super().receiving(radio, clock) as receiver:
                    yield receiver

    def library(self) -> Any:
        with loading_pyadi():
            return adi_above(self._virtual)

    def pluto_uri(self, radio: UeRadio) -> str:
        return _PLUTO

    def applied(self) -> Complexes:
        """What the board should latch for each beam. Anything else leaves the virtual array silent."""
        return np.array(self.codes) / 127 * np.exp(1j * np.radians(self.phases_deg))

    def radiated(self) -> Complexes:
        """The profile is taken at its word on the sign of the phases."""
        return self.applied().conj() if self.kit.mirrored else self.applied()
