"""The answering side of the protocol: sessions, repeated requests and the controller's lease. No sockets."""

import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Protocol, runtime_checkable

from hil.errors import AttemptError, InputError, LinkError, explain
from hil.link import messages, wire
from hil.link.messages import PROTOCOL, MalformedError, Refusal, Reply, Request


class Role(Protocol):
    def handle(self, request: Request) -> Reply:
        """Raise `MalformedError` for a request that makes no sense to this role."""

    def release(self) -> None:
        """The controller is gone, or is a new one: make the hardware safe."""


Notify = Callable[[Reply], object]


@runtime_checkable
class Announcer(Protocol):
    """A role that may tell the controller something before its reply. Such a notice is never repeated."""

    notify: Notify


class Responder:
    """Acts on each request at most once, and only for a controller that has greeted this very process."""

    def __init__(
        self,
        role: Role,
        settings: Mapping[str, str],
        devices: dict[str, Any],
        silence_s: float,
        log: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._role, self._settings, self._devices = role, settings, devices
        self._silence_s, self._log, self._clock = silence_s, log, clock
        self._session: int | None = None
        self._client: int | None = None
        self._last = 0, 0
        """The session and the number of the last request that was acted on."""
        self._last_reply, self._held_back = b"", False
        """Its reply, and whether that is still unsent: a quiet `Transmit` is confirmed only if repeated."""
        self._dropped: Counter[str] = Counter()
        self._heard_at = clock()
        self._header = b""
        self._post: Callable[[bytes], object] | None = None
        if isinstance(role, Announcer):
            role.notify = self._notify
        self.finished = False
        """Whether the last controller completed its run."""

    @property
    def unheard_s(self) -> float:
        """How long no controller has been heard."""
        return self._clock() - self._heard_at

    def check_lease(self) -> None:
        """End the session, and so any transmission, once the controller has been silent for `silence_s`."""
        if self._session is not None and self.unheard_s > self._silence_s:
            self._end_session()
            self._log(f"no word from the controller for {self._silence_s:g} s; idle until it returns")

    def answer(self, data: bytes, post: Callable[[bytes], object] | None = None) -> bytes | None:
        """The reply to one message, or None if it gets none. `post` sends any notice meanwhile."""
        self._header, self._post = data[: wire.HEADER_BYTES], post
        # First, so that a request which queued up while this process was frozen is not acted on.
        self.check_lease()
        if len(data) > wire.MAX_REQUEST_BYTES:
            self.drop("oversized", f"it has {len(data)} bytes")
            return None
        try:
            session, number, protocol = wire.header_of(data)
            if protocol != PROTOCOL:
                self._log(f"refused a controller of protocol {protocol}; this role speaks {PROTOCOL}")
                return wire.prefix(session, number) + wire.encode(messages.Done())
            reply = self._answer(session, number, wire.body_of(data, wire.REQUESTS))
            return None if reply is None else self._header + reply
        except MalformedError as error:
            self.drop("malformed", str(error))
            return None

    def _notify(self, notice: Reply) -> None:
        if self._post:
            self._post(self._header + wire.encode(notice))

    def drop(self, cause: str, reason: str) -> None:
        self._dropped[cause] += 1
        if self._dropped[cause] == 1:
            self._log(f"dropped a message ({cause}: {reason:.200}); more are only counted")

    def _answer(self, session: int, number: int, request: Request) -> bytes | None:
        """The body of the reply, whose header is that of the request."""
        greeting = type(request) is messages.Hello
        known = session == (self._client if greeting else self._session)
        if type(request) is messages.Ping:
            if known:
                self._heard_at = self._clock()
            return None
        same = (session, number) == self._last
        if same or (known and number <= self._last[1]):
            # A greeting is repeated for as long as a radio takes to open.
            if not greeting and not (same and self._held_back):
                self._dropped["repeated"] += 1
            if known:
                self._heard_at = self._clock()
            self._held_back &= not same
            return self._last_reply if same else None
        if type(request) is messages.Hello:
            refusal = self._objection(request, known)
        else:
            refusal = None if known else Refusal("link", "it has restarted, or had given up the controller")
        if refusal:
            return wire.encode(refusal)
        reply = self._act(session, request)
        self._last, self._last_reply = (session, number), wire.encode(reply)
        quiet = type(request) is messages.Transmit and request.quiet
        self._held_back = quiet and type(reply) is messages.Done
        self._heard_at = self._clock()
        return None if self._held_back else self._last_reply

    def _objection(self, hello: messages.Hello, known: bool) -> Refusal | None:
        differences = [
            f"{key} is {self._settings.get(key, 'unset')} here and {hello.settings.get(key, 'unset')} at the "
            "controller"
            for key in {**self._settings, **hello.settings}
            if self._settings.get(key) != hello.settings.get(key)
        ]
        if differences:
            text = f"{'; '.join(differences[:6])}. Start every role with the same files and options."
            self._log(f"refused a controller: {text}")
            return Refusal("input", text)
        if self._session is not None and not known:
            return Refusal("link", "it is serving another controller")
        return None

    def _act(self, session: int, request: Request) -> Reply:
        try:
            if type(request) is messages.Hello:
                self._end_session()
                # Chosen here, so that nothing sent to an earlier process or session can be acted on.
                self._client, self._session, self.finished = session, secrets.randbits(63), False
                self._log("a controller has joined")
                return messages.Welcome(self._session, self._devices, self._take_dropped())
            if type(request) is messages.Bye:
                self._end_session()
                self.finished = request.finished
                self._log("the run is complete" if request.finished else "the controller has left")
                return messages.Farewell(self._take_dropped())
            return self._role.handle(request)
        except MalformedError:
            raise
        except AttemptError as error:
            return Refusal("attempt", str(error), error.cause)
        except LinkError as error:
            return Refusal("link", str(error))
        except Exception as raised:
            failure = explain(raised)
            self._log(str(failure))
            return Refusal("input" if isinstance(failure, InputError) else "run", str(failure))

    def _end_session(self) -> None:
        self._session = None
        self._role.release()

    def _take_dropped(self) -> dict[str, int]:
        dropped, self._dropped = dict(self._dropped), Counter()
        return dropped
