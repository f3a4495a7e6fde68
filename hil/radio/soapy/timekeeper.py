"""Keeps a LimeSDR's time running. Its driver reports the timestamp of the last packet received."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from weakref import WeakKeyDictionary

from hil.config.radio import Setting
from hil.radio.clock import SECOND_NS
from hil.radio.findings import BenchError
from hil.radio.soapy.device import RX, Device
from hil.radio.soapy.stream import Stream

_POLL_NS, _MOST_POLLS = SECOND_NS // 500, 1000


def start_time(device: Device, stream: Stream) -> None:
    """Returns once the time moves. If it never does, the check of the clock says so."""
    stream.activate()
    before_ns = device.call("getHardwareTime")
    for _ in range(_MOST_POLLS):
        device.clock.sleep_ns(_POLL_NS)
        if device.call("getHardwareTime") != before_ns:
            return


class _Timekeeper:
    """Runs a dummy receive stream while no receiver is open. A channel allows only one stream at a time."""

    def __init__(self) -> None:
        self.channel: int | None = None
        """Set while the front end needs the time."""
        self.receiver: Stream | None = None
        self._unread: Stream | None = None

    def release(self) -> None:
        if self._unread is not None:
            self._unread.close()
            self._unread = None

    def run(self, device: Device) -> None:
        if self.channel is None:
            return
        stream = self.receiver
        if stream is None:
            stream = self._unread = Stream(device, RX, [self.channel], {"skipCal": True})
        start_time(device, stream)


_keepers: WeakKeyDictionary[Device, _Timekeeper] = WeakKeyDictionary()


@contextmanager
def keeping_time(device: Device, channel: int) -> Iterator[None]:
    keeper = _keepers.setdefault(device, _Timekeeper())
    keeper.channel = channel
    try:
        keeper.run(device)
        yield
    finally:
        keeper.channel = None
        keeper.release()


@contextmanager
def receive_stream(device: Device, channel: int, arguments: Mapping[str, Setting]) -> Iterator[Stream]:
    """Every receiver's stream is opened here, so that it can take over from the one that keeps the time."""
    keeper = _keepers.setdefault(device, _Timekeeper())
    keeper.release()
    try:
        with closing(Stream(device, RX, [channel], arguments)) as keeper.receiver:
            keeper.run(device)
            yield keeper.receiver
    finally:
        keeper.receiver = None
        with suppress(BenchError):
            keeper.run(device)
