"""Decides which transmission meets which fault."""

from collections.abc import Mapping

from hil.config.profile import Fault
from hil.exact import streams
from hil.radio.interfaces import FrameId

_RECEIVER_FAULTS = {"overflow", "gap", "corruption", "stall", "clipping"}


class Faults:
    """The faults of one side. They follow from the seed, the trial, the round and the tries before."""

    def __init__(self, chances: Mapping[Fault, float], seed: int, side: str) -> None:
        self._chances = {f: p for f, p in chances.items() if (f in _RECEIVER_FAULTS) == (side == "ue")}
        self._seed = seed
        self._last: tuple[int, int] | None = None
        self._tries = 0

    def pick(self, frame_id: FrameId) -> str:
        """At most one; "" for none."""
        self._tries = self._tries + 1 if self._last == frame_id[:2] else 0
        self._last = frame_id[:2]
        for fault, chance in sorted(self._chances.items()):
            if (
                streams.uniforms(self._seed, f"{fault} {frame_id.round} {self._tries}", [frame_id.trial])[
                    0, 0
                ]
                < chance
            ):
                return fault
        return ""
