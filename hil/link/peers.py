"""The front end and the UE as the controller sees them: across sockets, or in its own process."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from hil.errors import LinkError, RunError
from hil.link.client import Client, R, SilenceError
from hil.link.messages import Message, Request
from hil.link.responder import Role
from hil.link.sockets import Sockets
from hil.radio.identity import check_two_radios

_GREETING_S = 3.0


class Peer(Protocol):
    def send(self, request: Request) -> None: ...

    def repeat(self) -> None: ...

    def poll(self, kind: type[R]) -> R | None: ...

    def wait(self, kind: type[R], extra_s: float = 0.0) -> R: ...


class Peers(Protocol):
    faults: Counter[str]
    lost: dict[str, str]
    """The roles that are being waited for, each with the reason."""
    losses: Counter[str]
    on_change: Callable[[], None]
    """Called when a role is lost, and when it is back."""

    @property
    def frontend(self) -> Peer: ...

    @property
    def ue(self) -> Peer: ...

    def join(self, after: LinkError | None = None) -> dict[str, Any]:
        """Greet both roles, at the start or `after` a fault, and return their devices."""

    def keep_alive(self) -> None:
        """Call this several times in each `link.silence_s` in which nothing else is sent."""

    def leave(self, finished: bool) -> None:
        """Let both roles make their hardware safe."""


class RemotePeers:
    def __init__(
        self,
        sockets: Sockets,
        settings: Mapping[str, str],
        log: Callable[[str], None],
        on_silence: Callable[[str], None],
    ) -> None:
        """`on_silence` gets the name of a role that stopped answering in mid-run."""
        self._link, self._settings, self._log, self._on_silence = sockets.link, settings, log, on_silence
        self.faults: Counter[str] = Counter()
        self.lost: dict[str, str] = {}
        self.losses: Counter[str] = Counter()
        self.on_change: Callable[[], None] = lambda: None
        self.frontend = Client(sockets, "frontend", self.faults, self.keep_alive)
        self.ue = Client(sockets, "ue", self.faults, self.keep_alive)

    def keep_alive(self) -> None:
        self.frontend.ping()
        self.ue.ping()

    def join(self, after: LinkError | None = None) -> dict[str, Any]:
        if after:
            self.faults["rejoin"] += 1
            self._log(f"{after} Joining again.")
        if isinstance(after, SilenceError):
            self._on_silence(after.role)
        deadline = time.monotonic() + self._link.wait_s
        clients = {"frontend": self.frontend, "ue": self.ue}
        for role, client in clients.items():
            self._note(role, client.trouble)
            client.trouble = ""
        devices = {role: self._greet(role, client, deadline) for role, client in clients.items()}
        check_two_radios(devices["frontend"].get("frontend"), devices["ue"].get("ue"))
        return devices

    def _note(self, role: str, trouble: str) -> None:
        if trouble and role not in self.lost:
            self.lost[role] = trouble
            self.losses[role] += bool(self.faults["rejoin"])  # being late for the start is no loss
            self.on_change()

    def _greet(self, role: str, client: Client, deadline: float) -> dict[str, Any]:
        said, within_s = "", min(_GREETING_S, self._link.timeout_s, self._link.wait_s)
        while True:
            try:
                devices = client.greet(self._settings, within_s)
                if self.lost.pop(role, None):
                    self.on_change()
                return devices
            except LinkError as error:
                self._note(role, str(error))
                if time.monotonic() > deadline:
                    raise RunError(
                        f"{error} Gave up after {self._link.wait_s:g} s. Check that it runs and that its "
                        "address can be reached, or raise link.wait_s."
                    ) from error
                if str(error) != said:
                    said = str(error)
                    self._log(f"{said} Waiting up to {self._link.wait_s:g} s.")
                self.keep_alive()
                time.sleep(min(0.1, self._link.silence_s / 4))

    def leave(self, finished: bool) -> None:
        for client in (self.frontend, self.ue):
            client.part(finished, min(self._link.timeout_s, _GREETING_S if finished else 0.5))


class LocalPeer:
    def __init__(self, role: Role) -> None:
        self.role = role
        self._reply: Message | None = None

    def send(self, request: Request) -> None:
        self._reply = self.role.handle(request)

    def wait(self, kind: type[R], extra_s: float = 0.0) -> R:
        assert isinstance(self._reply, kind)
        return self._reply

    poll = wait

    def repeat(self) -> None:
        """Nothing is lost within a process."""


class LocalPeers:
    def __init__(self, frontend: Role, ue: Role, devices: dict[str, Any]) -> None:
        self.frontend, self.ue = LocalPeer(frontend), LocalPeer(ue)
        self.faults: Counter[str] = Counter()
        self.lost: dict[str, str] = {}
        self.losses: Counter[str] = Counter()
        self.on_change: Callable[[], None] = lambda: None
        self._devices = devices

    def join(self, after: LinkError | None = None) -> dict[str, Any]:
        if after:
            raise after
        return {"frontend": self._devices, "ue": self._devices}

    def keep_alive(self) -> None:
        """A role in this process never gives up on its controller."""

    def leave(self, finished: bool) -> None:
        self.frontend.role.release()
        self.ue.role.release()
