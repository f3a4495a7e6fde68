"""A signal as the simulated air carries it: its length, then its samples without the zeros at its end."""

import struct

import numpy as np

from hil.errors import AttemptError
from hil.exact.arrays import Samples

_LENGTH = struct.Struct("=Q")
_SAMPLE = np.dtype(np.complex64)
_LONGEST = 1 << 28


def packed(signal: Samples) -> bytes:
    sounding = np.flatnonzero(signal)
    return _LENGTH.pack(len(signal)) + signal[: sounding[-1] + 1 if len(sounding) else 0].tobytes()


def unpacked(payload: bytes, least: int = 0) -> tuple[Samples, int]:
    """The samples before the zeros, and the whole length, which must be at least `least`."""
    count, odd = divmod(len(payload) - _LENGTH.size, _SAMPLE.itemsize)
    length = _LENGTH.unpack_from(payload)[0] if count >= 0 else -1
    if odd or not max(count, least) <= length <= _LONGEST:
        raise AttemptError("short-capture", f"The air carried {len(payload)} bytes, which is no whole frame.")
    return np.frombuffer(payload, _SAMPLE, count, _LENGTH.size), length
