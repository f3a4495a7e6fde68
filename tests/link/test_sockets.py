"""The client and the server across real loopback sockets."""

import shutil
import threading
from collections import Counter
from contextlib import contextmanager

import pytest
import zmq

from benchmarks.faults import free_address
from hil.config.link import Link
from hil.errors import InputError, LinkError, RunError
from hil.link import messages, server, wire
from hil.link.client import Client
from hil.link.keys import ROLES, key_pair, make_keys
from hil.link.responder import Responder
from hil.link.sockets import Sockets
from tests.link.test_responder import SEND, SETTINGS, Role


@contextmanager
def front_end(link):
    role, ending = Role(), threading.Event()
    with Sockets(link) as sockets:
        responder = Responder(role, SETTINGS, {}, 60, lambda _: None)
        thread = threading.Thread(
            target=server.serve, args=(server.listen(sockets, "frontend"), responder, 200, ending.is_set)
        )
        thread.start()
        try:
            yield role
        finally:
            ending.set()
            thread.join(30)


@contextmanager
def controller(link):
    with Sockets(link) as sockets:
        client = Client(sockets, "frontend", faults := Counter(), lambda: None)
        try:
            yield client, faults
        finally:
            client.close()


def transmit(link, within_s):
    with controller(link) as (client, _):
        client.greet(SETTINGS, within_s)
        client.send(SEND)
        client.wait(messages.Done)


@contextmanager
def scripted(link, script):
    """A role that answers each request with what `script` makes of its header. A list is sent as parts."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.bind(link.frontend)
        socket.rcvtimeo, socket.linger = 30_000, 5000

        def answer():
            route, request = socket.recv_multipart()
            for reply in script(wire.header_of(request)):
                socket.send_multipart([route, *reply] if isinstance(reply, list) else [route, reply])

        thread = threading.Thread(target=answer)
        thread.start()
        yield
        thread.join(30)


@pytest.fixture
def link():
    return Link(frontend=free_address())


@pytest.fixture
def keyed(link, tmp_path):
    make_keys(tmp_path / "keys", ROLES)
    return link.model_copy(update={"keys": str(tmp_path / "keys"), "allowed_clients": ("controller",)})


def test_only_a_listed_key_makes_the_front_end_transmit(keyed, tmp_path):
    make_keys(tmp_path / "visitor", ["controller"])
    shutil.copy(tmp_path / "keys/frontend.key", tmp_path / "visitor")
    with front_end(keyed) as role:
        with pytest.raises(LinkError):
            transmit(keyed.model_copy(update={"keys": None}), 1.0)
        with pytest.raises(InputError, match="does not admit this controller's key"):
            transmit(keyed.model_copy(update={"keys": str(tmp_path / "visitor")}), 3.0)
        assert role.sent == 0
        transmit(keyed, 30.0)
        assert role.sent == 1


def test_keys_without_a_list_of_clients_are_refused(keyed):
    with (
        pytest.raises(InputError, match="allowed_clients"),
        front_end(keyed.model_copy(update={"allowed_clients": ()})),
    ):
        pass


def test_keys_are_private_checked_and_never_overwritten(keyed, tmp_path):
    secret = tmp_path / "keys/ue.key_secret"
    before = secret.read_bytes()
    assert secret.stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="never overwritten"):
        make_keys(tmp_path / "keys", ROLES)
    assert secret.read_bytes() == before
    secret.write_bytes(before[:-12])
    with pytest.raises(InputError, match=r"ue\.key_secret"):
        key_pair(keyed.keys, "ue")


def test_a_port_in_use_is_named(link):
    with front_end(link), pytest.raises(RunError, match=f"{link.frontend} is in use"), front_end(link):
        pass


def test_a_greeting_that_is_answered_twice_is_no_fault(link):
    def script(header):
        welcome, following = messages.Welcome(2, {}, {}), header._replace(session=2, number=header.number + 1)
        return [wire.pack(header, welcome), wire.pack(header, welcome), wire.pack(following, messages.Done())]

    with scripted(link, script), controller(link) as (client, faults):
        client.greet(SETTINGS, 30)
        client.send(messages.Hold(0))
        client.wait(messages.Done)
    assert not faults


def test_late_and_malformed_replies_are_never_taken_for_the_answer(link):
    def script(header):
        late = wire.pack(header._replace(number=header.number + 1), messages.Welcome(1, {"is": "late"}, {}))
        right = wire.pack(header, messages.Welcome(2, {"is": "current"}, {}))
        return [late, b"noise", right[:-3], wire.pack(header, messages.Done()), right]

    with scripted(link, script), controller(link) as (client, faults):
        assert client.greet(SETTINGS, 30) == {"is": "current"}
    assert faults == {"late-reply": 1, "malformed-reply": 3}


def test_a_reply_of_several_parts_is_dropped_whole_and_counted_once(link):
    def script(header):
        part, whole = (wire.pack(header, messages.Welcome(2, {"is": it}, {})) for it in ("part", "whole"))
        return [[part, b"more"], [b"noise", part, part], whole]

    with scripted(link, script), controller(link) as (client, faults):
        assert client.greet(SETTINGS, 30) == {"is": "whole"}
    assert faults == {"malformed-reply": 2}


def test_another_protocol_version_is_named(link):
    with (
        scripted(link, lambda header: [wire.pack(header._replace(protocol=9), messages.Done())]),
        controller(link) as (client, _),
        pytest.raises(InputError, match="speaks protocol version 9, and this controller speaks 3"),
    ):
        client.greet(SETTINGS, 30)


def test_a_role_tells_a_controller_of_another_protocol_its_own():
    role = Role()
    reply = Responder(role, SETTINGS, {}, 2, lambda _: None).answer(wire.pack(wire.Header(5, 6, 9), SEND))
    assert (wire.header_of(reply), role.sent) == ((5, 6, 3), 0)
