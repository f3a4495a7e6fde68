"""The rig's array for `method: external`. It imports nothing of hil's, so that any release can load it."""

import ctypes
import os
from typing import Any


class RigArray:
    def __init__(self, device: Any) -> None:
        self._link = ctypes.CDLL(os.environ["HIL_RIG_ARRAY"])

    def select(self, entry: int) -> None:
        self._link.rig_steer(ctypes.c_longlong(entry))
