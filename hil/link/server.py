"""The socket at which the front end or the UE takes requests."""

from collections.abc import Callable
from functools import partial

import zmq

from hil.errors import RunError
from hil.link.responder import Responder
from hil.link.sockets import SNDMORE, Socket, Sockets, receive, send
from hil.link.wire import MAX_REQUEST_BYTES

# libzmq cuts a connection at this size before it buffers the message; smaller excesses are counted.
_CUT_OFF_BYTES = 16 * MAX_REQUEST_BYTES


def listen(sockets: Sockets, role: str) -> Socket:
    clients = sockets.link.allowed_clients
    return sockets.bind(zmq.ROUTER, role, role=role, clients=clients, max_bytes=_CUT_OFF_BYTES)


def serve(socket: Socket, responder: Responder, wait_s: float, until: Callable[[], bool]) -> None:
    """Answer requests until told to stop, or until no controller has been heard for `wait_s`."""
    while not until():
        frames = receive(socket, routed=True)
        if len(frames) != 2:
            responder.check_lease()  # as `answer` does
            if frames:
                responder.drop("malformed", f"it has {len(frames) - 1} parts")
        elif reply := responder.answer(frames[1], post := partial(_post, socket, frames[0])):
            post(reply)
        if responder.unheard_s > wait_s:
            raise RunError(
                f"No controller was heard for {wait_s:g} s. Check that `hil controller` runs and reaches "
                "this machine, or raise link.wait_s."
            )


def _post(socket: Socket, client: bytes, data: bytes) -> None:
    if send(socket, client, SNDMORE):
        send(socket, data)
