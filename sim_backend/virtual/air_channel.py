"""Writes the channel from the transmitter's connectors to the virtual receiver, for one capture."""

import math
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.impairments import Impairments
from hil.config.profile import VirtualBench
from hil.config.steering import Steering
from hil.config.waveform import Waveform
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats, Ints, Samples
from hil.phy.modem import Modem
from hil.radio.interfaces import FrameId
from hil.radio.world import TrialDraws
from sim_backend.channel import channel_taps
from sim_backend.lab import disturbs_reception
from sim_backend.propagation import REACH, interpolate
from sim_backend.scene_clock import SceneClock
from sim_backend.virtual.analogue import LabReception, transmit_scale
from sim_backend.virtual.pairs import Connectors
from sim_backend.virtual.wiring import element_paths, table_entries
from sim_backend.world import SimulatedWorld

_HEADER = struct.Struct("=Q10q3d")
"""The same layout as `ChannelHeader` in plugin/listener.hpp."""
_NOISE = 0.01
_LARGEST_GAIN = 0.5


class Carrier(NamedTuple):
    """The delay and carrier phase of one capture, from the drifting clocks of `timed` and `beacon`."""

    delay: float
    """In samples."""
    start_ns: int
    step: int
    turns: Floats
    """The carrier's phase, `step` samples apart from the bench's time `start_ns` on."""
    first: int
    """The capture's first sample, counted from the run's first trial."""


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
        impairments: Impairments,
        ue_wiring: Steering | None = None,
    ) -> None:
        self._bench, self._world, self._snr_db, self._seed = bench, world, snr_db, seed
        self._modem, self._draws = Modem(waveform), TrialDraws(world)
        self._lab = (
            LabReception(impairments, waveform.rate_hz, seed) if disturbs_reception(impairments) else None
        )
        self.clock = SceneClock()
        self._transmit_scale = transmit_scale(impairments)
        self._ends = None
        if codebook.ue is not None and ue_wiring is not None:
            self._ends = (
                Connectors(wiring, codebook.base_station, receives=False),
                Connectors(ue_wiring, codebook.ue, receives=True),
            )
        self._paths = element_paths(wiring, codebook.base_station) if wiring.method == "digital" else None
        self._count = codebook.base_station.beams
        entries = np.array(table_entries(wiring, codebook.base_station))
        self._beams = entries.argsort()
        self._entries = entries[self._beams]

    def write(self, folder: Path, frame_id: FrameId, samples: int, carrier: Carrier | None = None) -> None:
        """Paths that move keep, for the whole capture, the strengths and shifts of its middle."""
        waveform = self._modem.waveform
        draw = self._draws[self.clock.instant(frame_id.trial)]
        responses = self._world.responses(draw.samples)[0]
        gain = math.sqrt(10 ** ((self._snr_db + draw.snr_offset_db) / 10) / self._modem.pilot_energy)
        # An ideal receive gain: signal and noise are scaled down together if the signal would clip.
        strongest = gain * np.abs(responses).max()
        unit = noise = min(_NOISE, _LARGEST_GAIN / strongest)
        if self._lab:
            unit, noise = (
                self._lab.expect(frame_id, carrier.first if carrier else None, strongest, noise),
                0.0,
            )
        gain /= self._transmit_scale
        entries, ue_entries = self._entries if self._paths is None else self._entries[:0], self._entries[:0]
        if self._ends is not None:
            entries, ue_entries = (end.entries for end in self._ends)
        half_s = samples / (2 * waveform.rate_hz)
        middle_s = self.clock.since_s(frame_id.trial, carrier.start_ns if carrier else None) + half_s
        links, doppler_hz = self._links(draw.samples, np.array([middle_s]))
        shifts = doppler_hz / waveform.rate_hz if self._world.moves else np.zeros(0)
        if len(shifts):
            links = maths.multiply(links, maths.phasor(-doppler_hz * half_s)[:, None, None, None])
        seed, delay, phase = self._uniforms(frame_id.trial, frame_id.round)
        if carrier:  # seeded by the time, since the frames of a reference sweep share one round number
            seed = self._uniforms(frame_id.trial, carrier.start_ns)[0]
        if waveform.coherent or carrier:
            phase = self._uniforms(frame_id.trial, 0)[2]
        taps = channel_taps(links * (gain * unit * np.exp(2j * np.pi * phase)), self._modem.pilots)
        delay = round(delay * self._bench.delay_s * waveform.rate_hz)
        offset = self._bench.offset_ppm * waveform.carrier_hz / 1e6 / waveform.rate_hz
        knots, turns = (0, 0, 0), b""
        if carrier:
            delay, offset = math.floor(carrier.delay), 0.0
            taps = _delayed(taps, carrier.delay - delay)
            knots, turns = (len(carrier.turns), carrier.step, carrier.start_ns), carrier.turns.tobytes()
        shape = (len(entries), *taps.shape[2:])
        header = _HEADER.pack(
            int(seed * 2**53),
            delay,
            *shape,
            *knots,
            len(ue_entries),
            taps.shape[1] // max(len(entries), 1),
            len(shifts),
            noise,
            noise,
            offset,
        )
        _write(
            folder / "air.channel",
            header + np.append(entries, ue_entries).astype(np.int64).tobytes(),
            taps,
            turns + shifts.tobytes(),
        )

    def _links(self, samples: Ints, since_s: Floats) -> tuple[Complexes, Floats]:
        """(L, outputs x entries, channels, K) from connector to connector, and each path's Doppler shift."""
        (paths,), (doppler_hz,) = self._world.paths_at(samples, since_s)
        if self._ends is not None:
            base_station, ue = self._ends
            grids = paths.reshape(len(paths), -1, self._count, paths.shape[2])
            links = np.stack([ue.links(base_station.links(grid, 1), 0) for grid in grids])
            links = links if base_station.digital else links.reshape(len(paths), -1, 1, links.shape[3])
        elif self._paths is None:
            links = paths[:, self._beams, None]
        else:
            links = (self._world.path_channels(samples, since_s)[0].conj() * self._paths[:, None])[:, None]
        return links, doppler_hz

    def heard(self, samples: Samples) -> Samples:
        """The capture for which the channel was last written, with what the plugin leaves out."""
        return self._lab.heard(samples) if self._lab else samples

    def _uniforms(self, trial: int, index: int) -> list[float]:
        numbers: list[float] = streams.uniforms(self._seed, f"virtual {index}", [trial], 3)[0].tolist()
        return numbers


def _delayed(taps: Complexes, fraction: float) -> Complexes:
    """Later by this fraction of a sample, and by the `REACH` samples that a filter needs to do that."""
    kernel = interpolate(
        np.ones(1, dtype=np.complex128), np.arange(-REACH, REACH + 1, dtype=np.float64) - fraction
    ).real
    longer = np.zeros((*taps.shape[:-1], taps.shape[-1] + 2 * REACH), dtype=np.complex128)
    for lag, weight in enumerate(kernel):
        longer[..., lag : lag + taps.shape[-1]] += weight * taps
    return longer


def write_loopback(folder: Path, channels: int, connected: bool) -> None:
    """Equal paths from every transmit channel to the same radio's receiver."""
    header = _HEADER.pack(1, 17, 0, channels, 1, 0, 0, 0, 0, 1, 0, _NOISE, _NOISE, 0.0)
    _write(folder / "loopback.channel", header, np.full(channels, 0.2j * connected))


def _write(path: Path, head: bytes, taps: Complexes, tail: bytes = b"") -> None:
    # In place: some file systems write a file that was emptied or replaced straight to the disk.
    path.touch()
    with path.open("r+b") as file:
        file.write(head + taps.astype(np.complex64).tobytes() + tail)
