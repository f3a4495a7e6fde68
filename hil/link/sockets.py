"""Opening sockets: loopback is open, and every other address needs keys and a list of clients."""

import errno
import ipaddress
import socket as system
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

import zmq
import zmq.backend

from hil.config.link import Link
from hil.errors import InputError, RunError
from hil.link import keys
from hil.link.wire import MAX_REPLY_BYTES

Socket = zmq.Socket[bytes]

TICK_MS = 25
"""No call on a socket blocks for longer, so that deadlines and stop requests are seen."""


# Plain integers and the compiled methods: pyzmq's enums and wrappers take as long as the message itself.
NOBLOCK, SNDMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
_send = zmq.backend.Socket.send


class _Allowed:
    """What pyzmq's authenticator asks about each client. CURVE alone admits any key."""

    def __init__(self, public_keys: Sequence[bytes]) -> None:
        self._keys = frozenset(public_keys)

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


class Sockets:
    """The sockets of one process, closed together."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._context = zmq.Context()
        self._cleanup = ExitStack()
        self._cleanup.callback(self._context.destroy)
        self._bound: list[Socket] = []
        self._authenticator = None
        if link.keys:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._cleanup.callback(self._authenticator.stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Listeners close first: with the authenticator gone, libzmq would admit any CURVE client.
        for socket in self._bound:
            socket.close()
        self._cleanup.close()

    def bind(self, kind: int, name: str, *, role: str, clients: Sequence[str], max_bytes: int) -> Socket:
        """Listen as `role` at the address `link.<name>`, for these clients only."""
        address = self.address(name)
        socket = self._socket(kind, max_bytes)
        self._bound.append(socket)
        socket.linger = 500  # for the last farewell
        if self.link.keys and self._authenticator:
            if not clients:
                raise InputError(
                    "link.allowed_clients is empty, so nobody could command this role. List the keys that "
                    "may: `allowed_clients: [controller]`."
                )
            allowed = _Allowed([keys.public_key(self.link.keys, client) for client in clients])
            self._authenticator.configure_curve_callback(name, allowed)
            socket.curve_publickey, socket.curve_secretkey = keys.key_pair(self.link.keys, role)
            socket.curve_server = True
            socket.zap_domain = name.encode()
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            if error.errno == errno.EADDRINUSE:
                raise RunError(
                    f"link.{name}: {address} is in use. Stop the program that listens there, or choose "
                    "another port."
                ) from error
            raise InputError(
                f"link.{name}: cannot listen at {address} ({zmq.strerror(error.errno or 0)}). Give an "
                "address of this machine, or start this role on the machine that has it."
            ) from error
        return socket

    def dial(self, kind: int, *, role: str, server: str) -> Socket:
        """A socket, not yet connected, with which `role` will talk to `server`."""
        socket = self._socket(kind, MAX_REPLY_BYTES)
        socket.reconnect_ivl = 20
        socket.reconnect_ivl_max = 200
        if self.link.keys:
            socket.curve_publickey, socket.curve_secretkey = keys.key_pair(self.link.keys, role)
            socket.curve_serverkey = keys.public_key(self.link.keys, server)
        return socket

    def _socket(self, kind: int, max_bytes: int) -> Socket:
        socket = self._context.socket(kind)
        socket.linger = 0
        socket.rcvtimeo = socket.sndtimeo = TICK_MS
        socket.rcvhwm = socket.sndhwm = 64
        socket.maxmsgsize = max_bytes
        # A host that loses power never closes its connections; this finds them dead within a minute.
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 10
        socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 5, 6
        return socket

    def address(self, name: str) -> str:
        """`link.<name>` with its host resolved, so that the address checked is the address used."""
        address: str = getattr(self.link, name)
        if address.startswith("ipc://"):
            return address
        host, _, port = address.removeprefix("tcp://").rpartition(":")
        try:
            number = system.gethostbyname(host)
        except (OSError, UnicodeError) as error:
            raise InputError(f"link.{name}: the host `{host}` is unknown. Give its IPv4 address.") from error
        if not ipaddress.ip_address(number).is_loopback and not self.link.keys:
            raise InputError(
                f"link.{name}: {address} is not a loopback address, and these sockets key a transmitter. "
                "Run `hil keys keys`, then set `link.keys: keys` and `link.allowed_clients: [controller]`."
            )
        return f"tcp://{number}:{port}"


def receive(socket: Socket, *, routed: bool = False) -> list[bytes]:
    """The parts of the next message, or none within a tick. A `routed` one starts with its sender.

    A frame says whether more follow at less cost than the socket does, which `recv_multipart` asks.
    """
    try:
        parts = [socket.recv()] if routed else []
        while (frame := socket.recv(copy=False)).more:
            parts.append(frame.bytes)
    except zmq.Again:
        return []
    parts.append(frame.bytes)
    return parts


def send(socket: Socket, data: bytes, flags: int = 0) -> bool:
    """False if the queue stayed full, which is one more way to lose a message."""
    try:
        _send(socket, data, flags)
    except zmq.Again:
        return False
    return True
