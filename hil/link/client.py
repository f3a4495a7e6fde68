"""The asking side of the protocol: one request at a time, repeated until answered or overdue."""

import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import zmq

from hil.errors import AttemptError, HilError, InputError, LinkError, RunError
from hil.link import messages, wire
from hil.link.messages import PROTOCOL, MalformedError, Message, Refusal
from hil.link.sockets import NOBLOCK, Socket, Sockets, receive, send
from hil.link.wire import Header

R = TypeVar("R", bound=Message)

TITLES = {"frontend": "front end", "ue": "UE"}
_MISMATCH = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


class SilenceError(LinkError):
    """No answer came in time."""

    def __init__(self, role: str, message: str) -> None:
        super().__init__(message)
        self.role = role


class Client:
    """The controller's line to one role."""

    def __init__(self, sockets: Sockets, role: str, faults: Counter[str], idle: Callable[[], None]) -> None:
        """`idle` is called at each tick of a wait."""
        self._sockets, self._role, self._faults, self._idle = sockets, role, faults, idle
        self._link = sockets.link
        self._address = sockets.address(role)
        self._title = f"The {TITLES[role]}"
        self._identity = secrets.randbits(63)
        self._session: int | None = None
        self._number, self._greeting = 0, (0, 0)
        self._prefix = self._request = wire.prefix(0, 0)
        self._sent_at = 0.0
        self.trouble = ""
        """Why the last reply failed to come, if the role has to be greeted again."""
        self._open()

    def _open(self) -> None:
        self._socket = self._sockets.dial(zmq.DEALER, role="controller", server=self._role)
        self._monitor: Socket = self._socket.get_monitor_socket(
            _MISMATCH | zmq.EVENT_HANDSHAKE_FAILED_AUTH, f"inproc://monitor-{secrets.token_hex(8)}"
        )
        self._socket.connect(self._address)

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close()

    def greet(self, settings: Mapping[str, str], within_s: float) -> dict[str, Any]:
        """Open a session and return what the role says of its devices."""
        # A fresh socket drops what was queued for the old session, and libzmq never redials one that failed.
        if self._number:
            self.close()
            self._open()
        self._session = None
        self._post(self._identity, messages.Hello(dict(settings)))
        self._greeting = self._identity, self._number
        try:
            welcome = self._await(messages.Welcome, within_s)
        except SilenceError as error:
            raise self._diagnosis() or error from None
        self._session = welcome.session
        self._count(welcome.dropped)
        return welcome.devices

    def _diagnosis(self) -> HilError | None:
        from zmq.utils.monitor import recv_monitor_message  # which brings in asyncio

        events = 0
        while self._monitor.poll(0):
            events |= recv_monitor_message(self._monitor)["event"]
        if events & zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return InputError(
                f"{self._title} at {self._address} does not admit this controller's key. Put controller.key "
                "in its link.keys folder, and `controller` in its link.allowed_clients."
            )
        if events:
            return LinkError(
                f"{self._title} at {self._address} broke off the handshake. Check that both ends use "
                "link.keys, from the same call of `hil keys`, and that the address is a hil role's."
            )
        return None

    def part(self, finished: bool, within_s: float) -> None:
        """End the session, if there is one and the role still answers."""
        if self._session is not None:
            with suppress(HilError):
                self.send(messages.Bye(finished))
                self._count(self._await(messages.Farewell, within_s).dropped)
            self._session = None

    def _count(self, dropped: Mapping[str, int]) -> None:
        self._faults.update({f"{cause}-request": count for cause, count in dropped.items()})

    def ping(self) -> None:
        """Keep the session alive, if nothing has been sent of late."""
        if self._session is not None and time.monotonic() - self._sent_at > self._link.silence_s / 4:
            self._write(wire.pack(Header(self._session, 0), messages.Ping()))

    def send(self, request: Message) -> None:
        """Start a request. Any that is still unanswered is forgotten."""
        if self._session is None:
            raise LinkError(f"{self._title} has not been greeted.")
        self._post(self._session, request)

    def _post(self, session: int, request: Message) -> None:
        self._number += 1
        self._prefix = wire.prefix(session, self._number)
        self._request = self._prefix + wire.encode(request)
        self.repeat()

    def repeat(self) -> None:
        """Send the last request again, under the same number."""
        self._write(self._request)

    def _write(self, data: bytes) -> None:
        send(self._socket, data, NOBLOCK)
        self._sent_at = time.monotonic()

    def poll(self, kind: type[R]) -> R | None:
        """The reply to the last request, if it is the next message and comes within a tick."""
        if len(parts := receive(self._socket)) != 1:
            if parts:
                self._faults["malformed-reply"] += 1
            return None
        if (data := parts[0]).startswith(self._prefix):
            try:
                reply = wire.body_of(data, wire.REPLIES)
            except MalformedError:
                reply = None
            if isinstance(reply, kind):
                return reply
            if isinstance(reply, Refusal):
                raise self._error(reply)
        self._discard(data)
        return None

    def wait(self, kind: type[R], extra_s: float = 0.0) -> R:
        """The reply to the last request, which may take `link.timeout_s` plus `extra_s`."""
        try:
            return self.poll(kind) or self._await(kind, self._link.timeout_s + extra_s)
        except SilenceError as error:
            self.trouble = str(error)
            raise

    def _await(self, kind: type[R], within_s: float) -> R:
        started = time.monotonic()
        pause_s = min(self._link.timeout_s / 8, 1.0)
        repeat_at = started + pause_s
        while True:
            self._idle()
            if reply := self.poll(kind):
                return reply
            now = time.monotonic()
            if now - started > within_s:
                raise SilenceError(self._role, f"{self._title} at {self._address} does not answer.")
            if now > repeat_at:
                self.repeat()
                # The pause grows, so that a UE waiting to be moved is not buried in repeats.
                repeat_at = now + max(pause_s, min((now - started) / 4, 10.0))

    def _discard(self, data: bytes) -> None:
        try:
            header = wire.header_of(data)
        except MalformedError:
            self._faults["malformed-reply"] += 1
            return
        if header[:2] != wire.header_of(self._prefix)[:2]:
            if header[:2] != self._greeting:  # a role that was slow to start answers each repeat
                self._faults["late-reply"] += 1
        elif header.protocol != PROTOCOL:
            raise InputError(
                f"{self._title} speaks protocol version {header.protocol}, and this controller speaks "
                f"{PROTOCOL}. Install the same hil on every host."
            )
        else:
            self._faults["malformed-reply"] += 1

    def _error(self, refusal: Refusal) -> HilError:
        text = f"{self._title}: {refusal.text}"
        if refusal.kind == "link" and self._session is not None:
            self.trouble = text
        if refusal.kind == "attempt":
            return AttemptError(refusal.cause, text)
        return {"link": LinkError, "input": InputError, "run": RunError}[refusal.kind](text)
