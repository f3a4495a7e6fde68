"""The memory that the processes of a virtual bench share. It is also their `Clock`."""

import ctypes
import mmap
import os
from pathlib import Path

from hil.radio.clock import SECOND_NS

SILENT = -1
"""An entry that holds no beam."""


class _Fields(ctypes.Structure):
    """The same layout as `State` in plugin/bench.hpp."""

    _fields_ = (
        ("now_ns", ctypes.c_int64),
        ("entry", ctypes.c_int64),
        ("keyed", ctypes.c_int64),
        ("gain_above_lowest", ctypes.c_int64),
        ("tx_fault", ctypes.c_char * 32),
        ("rx_fault", ctypes.c_char * 32),
        ("ue_entry", ctypes.c_int64),
    )


class BenchState:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        file = os.open(folder / "state", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            os.ftruncate(file, ctypes.sizeof(_Fields))  # all zeros is a new bench
            self._fields = _Fields.from_buffer(mmap.mmap(file, 0))
        finally:
            os.close(file)

    def now_ns(self) -> int:
        return int(self._fields.now_ns)

    def sleep_ns(self, duration_ns: int) -> None:
        if duration_ns > 0:
            self._fields.now_ns += duration_ns

    def align(self) -> None:
        """Go on to a whole second, so that a capture does not depend on how long earlier ones took."""
        self.sleep_ns(SECOND_NS - self.now_ns() % SECOND_NS)

    def inject(self, side: str, fault: str) -> None:
        """The fault that strikes the radio of this side at its next chance; "" for none."""
        setattr(self._fields, "tx_fault" if side == "frontend" else "rx_fault", fault.encode())

    @property
    def entry(self) -> int:
        """Where in its table the array points."""
        return int(self._fields.entry)

    @property
    def ue_entry(self) -> int:
        return int(self._fields.ue_entry)

    @property
    def transmitter_on(self) -> bool:
        """Whether its stream is active, or its gain above the lowest."""
        return bool(self._fields.keyed or self._fields.gain_above_lowest)
