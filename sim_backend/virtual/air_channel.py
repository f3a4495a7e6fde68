"""Writes the channel from the transmitter's connectors to the virtual receiver, for one capture."""

import math
import struct
from pathlib import Path

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.profile import VirtualBench
from hil.config.steering import Steering
from hil.config.waveform import Waveform
from hil.exact import streams
from hil.exact.arrays import Complexes
from hil.phy.modem import Modem
from hil.radio.interfaces import FrameId
from sim_backend.channel import channel_taps
from sim_backend.virtual.wiring import element_paths, table_entries
from sim_backend.world import SimulatedWorld

_HEADER = struct.Struct("=Q4q3d")
"""The same layout as `ChannelHeader` in plugin/listener.hpp."""
_NOISE = 0.01
_LARGEST_GAIN = 0.5


class AirChannel:
    def __init__(
        self,
        bench: VirtualBench,
        wiring: Steering,
        world: SimulatedWorld,
        codebook: Codebook,
        waveform: Waveform,
        *,
        snr_db: float,
        seed: int,
    ) -> None:
        self._bench, self._world, self._snr_db, self._seed = bench, world, snr_db, seed
        self._modem = Modem(waveform)
        self._paths = element_paths(wiring, codebook) if wiring.method == "digital" else None
        entries = np.array(table_entries(wiring, codebook))
        self._beams = entries.argsort()
        self._entries = entries[self._beams]

    def write(self, folder: Path, frame_id: FrameId) -> None:
        waveform = self._modem.waveform
        draws = self._world.draw(np.array([frame_id.trial]))
        responses = self._world.responses(draws.samples)[0]
        gain = math.sqrt(10 ** ((self._snr_db + draws.snr_offset_db[0]) / 10) / self._modem.pilot_energy)
        # The receive gain is taken to be well chosen: the noise gives way before the signal would clip.
        noise = min(_NOISE, _LARGEST_GAIN / (gain * np.abs(responses).max()))
        if self._paths is None:
            entries, links = self._entries, responses[self._beams, None]
        else:
            elements = self._world.channels(draws.samples)[0].conj() * self._paths[:, None]
            entries, links = self._entries[:0], elements[None]
        seed, delay, phase = self._uniforms(frame_id.trial, frame_id.round)
        if waveform.coherent:
            phase = self._uniforms(frame_id.trial, 0)[2]
        taps = channel_taps(links * (gain * noise * np.exp(2j * np.pi * phase)), self._modem.pilots)
        delay = round(delay * self._bench.delay_s * waveform.rate_hz)
        offset = self._bench.offset_ppm * waveform.carrier_hz / 1e6 / waveform.rate_hz
        header = _HEADER.pack(int(seed * 2**53), delay, len(entries), *taps.shape[1:], noise, noise, offset)
        _write(folder / "air.channel", header + entries.astype(np.int64).tobytes(), taps)

    def _uniforms(self, trial: int, index: int) -> list[float]:
        numbers: list[float] = streams.uniforms(self._seed, f"virtual {index}", [trial], 3)[0].tolist()
        return numbers


def write_loopback(folder: Path, channels: int, connected: bool) -> None:
    """Equal paths from every transmit channel to the same radio's receiver."""
    header = _HEADER.pack(1, 17, 0, channels, 1, _NOISE, _NOISE, 0.0)
    _write(folder / "loopback.channel", header, np.full(channels, 0.2j * connected))


def _write(path: Path, head: bytes, taps: Complexes) -> None:
    # In place: some file systems write a file that was emptied or replaced straight to the disk.
    path.touch()
    with path.open("r+b") as file:
        file.write(head + taps.astype(np.complex64).tobytes())
