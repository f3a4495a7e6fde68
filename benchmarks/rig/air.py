"""The rig's air, from outside the radios: its channel can be set, and what was sent can be read."""

import time
from pathlib import Path

import numpy as np

from hil.config.waveform import Waveform
from hil.exact.arrays import Complexes, Floats
from hil.phy.modem import Modem

NOISE = 0.005
"""RMS, of full scale."""

_LOG = 1 << 21
_SHARED = np.dtype(
    [
        *((name, "i8") for name in ("origin_ns", "seed")),
        *((name, "f8") for name in ("carrier_hz", "noise", "delay_ns", "settle_ns")),
        *((name, "i8") for name in ("transmitter_on", "move_count", "emission_count", "pieces", "samples")),
        ("gains", "c8", 256),
        ("moves", [("time_ns", "f8"), ("entry", "i8")], _LOG),
        ("emissions", [("start_ns", "f8"), ("stop_ns", "f8"), ("last_magnitude", "f8")], _LOG),
    ]
)
"""The same layout as `Shared` in stand_ins/air.hpp."""


class RigAir:
    """Its times are nanoseconds since it was made."""

    def __init__(self, folder: Path) -> None:
        """Joins the air in this folder, or makes it."""
        path = folder / "air"
        new = not path.exists()
        self._shared = np.memmap(path, _SHARED, "w+" if new else "r+", shape=(1,))
        if new:
            self.set(origin_ns=time.monotonic_ns(), carrier_hz=28e9, noise=NOISE, delay_ns=3e3, settle_ns=2e3)

    def set(self, **fields: float) -> None:
        for name, value in fields.items():
            self._shared[name] = value

    def set_channel(self, responses: Complexes | Floats, snr_db: float, waveform: Waveform) -> None:
        """One response for each entry of the array's table. A pilot on the strongest has this SNR."""
        scale = NOISE * np.sqrt(10 ** (snr_db / 10) / Modem(waveform).pilot_energy) / np.abs(responses).max()
        self._shared["gains"][0] = np.pad(responses * scale, (0, 256 - len(responses)))

    def now_ns(self) -> int:
        return time.monotonic_ns() - int(self._shared["origin_ns"][0])

    @property
    def transmitter_on(self) -> bool:
        """Whether its gain is above the lowest."""
        return bool(self._shared["transmitter_on"][0])

    @property
    def moves(self) -> np.ndarray:
        """Each change of the array's entry: `time_ns` and `entry`."""
        return self._log("moves", "move_count")

    @property
    def emissions(self) -> np.ndarray:
        """Each run of samples that are not zero, such as a slot: `start_ns`, `stop_ns`, `last_magnitude`."""
        return self._log("emissions", "emission_count")

    def entries_sent(self) -> np.ndarray:
        """The entry on which each emission went out, or -1 if the array moved or settled during it."""
        moves, emissions = self.moves, self.emissions
        first = moves["time_ns"].searchsorted(emissions["start_ns"] - self._shared["settle_ns"][0], "right")
        last = moves["time_ns"].searchsorted(emissions["stop_ns"])
        return np.where(first == last, np.concatenate([[0], moves["entry"]])[first], -1)

    def _log(self, name: str, counter: str) -> np.ndarray:
        count = int(self._shared[counter][0])
        assert count <= _LOG, "the log has wrapped round"
        return np.array(self._shared[name][0, :count])
