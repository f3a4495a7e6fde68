"""Simulated air: IQ samples from the front end straight to the UE. Its socket opens on first use."""

import struct
import time
from functools import cached_property

import zmq

from hil.errors import LinkError
from hil.link.sockets import Socket, Sockets, receive, send
from hil.link.wire import MAX_REPLY_BYTES
from hil.radio.interfaces import FrameId

_LABEL = struct.Struct("<QqQ")


def _lost() -> LinkError:
    return LinkError("the simulated samples did not arrive. Check that the front end reaches link.air.")


class SocketAir:
    def __init__(self, sockets: Sockets) -> None:
        self._sockets = sockets
        self._early: list[bytes] = []

    @cached_property
    def _outlet(self) -> Socket:
        socket = self._sockets.dial(zmq.PUSH, role="frontend", server="ue")
        socket.connect(self._sockets.address("air"))
        return socket

    @cached_property
    def _inlet(self) -> Socket:
        return self._sockets.bind(zmq.PULL, "air", role="ue", clients=["frontend"], max_bytes=MAX_REPLY_BYTES)

    def send(self, shot: FrameId, payload: bytes) -> None:
        if not send(self._outlet, _LABEL.pack(*shot) + payload):
            self._outlet.close()
            del self._outlet
            raise _lost()

    def receive(self, shot: FrameId, timeout_s: float) -> bytes:
        label = _LABEL.pack(*shot)
        deadline = time.monotonic() + timeout_s
        while True:
            parts, self._early = self._early or receive(self._inlet), []
            data = parts[0] if len(parts) == 1 else b""
            if data.startswith(label):
                return data[_LABEL.size :]
            if data.startswith(_LABEL.pack(shot.trial, shot.round, shot.attempt + 1)):
                self._early = parts  # the controller is already on its next attempt
                raise _lost()
            if time.monotonic() > deadline:
                raise _lost()


class MemoryAir:
    """For roles in one process."""

    def __init__(self) -> None:
        self._sent: dict[FrameId, bytes] = {}

    def send(self, shot: FrameId, payload: bytes) -> None:
        self._sent = {shot: payload}

    def receive(self, shot: FrameId, timeout_s: float) -> bytes:
        if shot not in self._sent:
            raise _lost()
        return self._sent.pop(shot)
