"""A message as bytes: a fixed header, then MessagePack. The header is the same in every protocol version."""

import struct
from typing import Any, NamedTuple

import msgspec

from hil.link.messages import PROTOCOL, MalformedError, Message, Reply, Request

MAX_REQUEST_BYTES = 1 << 20
MAX_REPLY_BYTES = 1 << 28  # a report may carry a whole capture

_MAGIC = b"HIL"
_HEADER = struct.Struct("<3sBQQ")
HEADER_BYTES = _HEADER.size
encode = msgspec.msgpack.Encoder().encode
REQUESTS: msgspec.msgpack.Decoder[Request] = msgspec.msgpack.Decoder(Request)
REPLIES: msgspec.msgpack.Decoder[Reply] = msgspec.msgpack.Decoder(Reply)


class Header(NamedTuple):
    """A reply repeats the session and number of its request."""

    session: int
    number: int
    protocol: int = PROTOCOL


def prefix(session: int, number: int, protocol: int = PROTOCOL) -> bytes:
    """The header as it is sent."""
    return _HEADER.pack(_MAGIC, protocol, session, number)


def pack(header: Header, message: Message) -> bytes:
    return prefix(*header) + encode(message)


def header_of(data: bytes) -> Header:
    if len(data) < HEADER_BYTES or not data.startswith(_MAGIC):
        raise MalformedError("it is not a hil message")
    _, protocol, session, number = _HEADER.unpack_from(data)
    return Header(session, number, protocol)


def body_of(data: bytes, decoder: msgspec.msgpack.Decoder[Any]) -> Any:
    try:
        return decoder.decode(memoryview(data)[HEADER_BYTES:])
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise MalformedError(str(error)) from error
