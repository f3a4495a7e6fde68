"""A SoapySDR device in a process of its own, for a driver that can hold only one radio in each."""

import itertools
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from types import SimpleNamespace
from typing import Any

import numpy as np
from msgspec import msgpack

from hil.radio.soapy.bindings import extra_modules, load_bindings, load_module

_CALL_TIMEOUT_S = 60.0
_EXIT_TIMEOUT_S = 10.0
_RANGE, _STREAM = 1, 2
_TX = 0


class DriverProcess:
    """Has the methods of `SoapySDR.Device`, and like it raises RuntimeError when the driver fails."""

    def __init__(self) -> None:
        # Reads have a line of their own, so that one that waits for samples holds up no other call.
        pairs = [socket.socketpair() for _ in range(2)]
        files = [theirs.fileno() for _, theirs in pairs]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *map(str, files), *extra_modules()],
            pass_fds=files,
            stdin=subprocess.DEVNULL,
            stdout=2,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # it must outlive Ctrl-C, to be told to stop transmitting
        )
        for _, theirs in pairs:
            theirs.close()
        self._calls, self._reads = (_Line(Connection(ours.detach())) for ours, _ in pairs)

    def make(self, arguments: str) -> "DriverProcess":
        self._calls.ask("make", arguments)
        return self

    def __getattr__(self, method: str) -> Any:
        if method.startswith("_"):
            raise AttributeError(method)
        return partial(self._calls.ask, method)

    def readStream(self, stream: Any, rows: list[np.ndarray], count: int, *rest: int) -> Any:
        result, received = self._reads.ask("readStream", stream, len(rows), count, *rest)
        for row, data in zip(rows, received, strict=True):
            row[: max(result["ret"], 0)] = np.frombuffer(data, np.complex64)
        return SimpleNamespace(**result)

    def writeStream(self, stream: Any, rows: list[np.ndarray], *rest: int) -> Any:
        return SimpleNamespace(**self._calls.ask("writeStream", stream, [r.tobytes() for r in rows], *rest))

    def readStreamStatus(self, *arguments: Any) -> Any:
        return SimpleNamespace(**self._calls.ask("readStreamStatus", *arguments))

    def close(self) -> None:
        self._reads.connection.close()
        self._calls.connection.close()
        try:
            self._process.wait(_EXIT_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait(_EXIT_TIMEOUT_S)


class _Line:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._lock, self._numbers = threading.Lock(), itertools.count()

    def ask(self, method: str, *arguments: Any) -> Any:
        with self._lock:
            number, answered = next(self._numbers), None
            try:
                self.connection.send_bytes(msgpack.encode((number, method, arguments)))
                while answered != number:  # an interrupted call leaves its reply behind
                    if not self.connection.poll(_CALL_TIMEOUT_S):
                        raise RuntimeError(f"no answer in {_CALL_TIMEOUT_S:g} s")
                    answered, fault, result = msgpack.decode(self.connection.recv_bytes(), ext_hook=_range)
            except (OSError, EOFError) as error:
                raise RuntimeError("the driver's process has ended") from error
        if fault is not None:
            raise RuntimeError(fault)
        return result


def _range(code: int, data: memoryview) -> Any:
    if code == _RANGE:
        return load_bindings().Range(*msgpack.decode(data))
    return msgpack.Ext(code, bytes(data))


class _Server:
    def __init__(self) -> None:
        self._soapy = load_bindings()
        self._device: Any = None
        self._streams: list[Any] = []
        self._transmits = False

    def serve(self, file: int) -> None:
        with Connection(file) as connection, suppress(OSError, EOFError):
            while True:
                number, method, arguments = msgpack.decode(
                    connection.recv_bytes(), ext_hook=lambda _, index: self._streams[int(bytes(index))]
                )
                try:
                    reply = msgpack.encode((number, None, self._do(method, *arguments)), enc_hook=self._plain)
                except (
                    Exception
                ) as error:  # the bindings raise several kinds, and the caller must hear of each
                    reply = msgpack.encode((number, str(error), None))
                connection.send_bytes(reply)

    def _do(self, method: str, *arguments: Any) -> Any:
        if method == "enumerate":
            return self._soapy.Device.enumerate(*arguments)
        if method == "make":
            self._device = self._soapy.Device(*arguments)
            return None
        if method == "readStream":
            stream, channels, count, *rest = arguments
            rows = list(np.empty((channels, count), np.complex64))
            result = self._device.readStream(stream, rows, count, *rest)
            return result, [row[: max(result.ret, 0)].tobytes() for row in rows]
        if method == "writeStream":
            stream, data, *rest = arguments
            return self._device.writeStream(stream, [np.frombuffer(d, np.complex64) for d in data], *rest)
        result = getattr(self._device, method)(*arguments)
        if method == "setupStream":
            self._streams.append(result)
            self._transmits |= arguments[0] == _TX
            return msgpack.Ext(_STREAM, b"%d" % (len(self._streams) - 1))
        return result

    def _plain(self, value: Any) -> Any:
        if isinstance(value, self._soapy.Range):
            return msgpack.Ext(_RANGE, msgpack.encode((value.minimum(), value.maximum(), value.step())))
        if isinstance(value, self._soapy.StreamResult):
            return {"ret": value.ret, "flags": value.flags, "timeNs": value.timeNs}
        return dict(value) if hasattr(value, "keys") else list(value)

    def mute(self) -> None:
        """The caller may have been killed with the transmitter on."""
        with suppress(RuntimeError, ValueError):
            for channel in range(self._device.getNumChannels(_TX) if self._transmits else 0):
                self._device.setGain(_TX, channel, self._device.getGainRange(_TX, channel).minimum())

    def close(self) -> None:
        if self._device is not None:
            self._device.close()


def _main(calls: str, reads: str, *modules: str) -> None:
    for module in modules:
        load_module(module)
    server = _Server()
    reader = threading.Thread(target=server.serve, args=(int(reads),), daemon=True)
    reader.start()
    server.serve(int(calls))
    server.mute()
    reader.join(_EXIT_TIMEOUT_S)
    server.close()


if __name__ == "__main__":
    _main(*sys.argv[1:])
