"""A line of sight and nothing else, for rehearsing `hil calibrate`."""

from dataclasses import replace

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.pipeline import Pipeline
from hil.exact.arrays import Complexes, Floats, Ints
from hil.radio.world import Draws
from sim_backend.scenarios.pool import ChannelPool
from sim_backend.world import SimulatedWorld


class _LineOfSight(ChannelPool):
    name = "chamber"

    def __init__(self, pipeline: Pipeline, side: str, places: Floats) -> None:
        self.positions_m, self._side = places, side
        self._codebook, self._subcarriers = pipeline.codebook(), pipeline.waveform.subcarriers
        self._ranges = np.hypot(*places.T)

    def channels(self, samples: Ints, turn_deg: float) -> Complexes:
        across, forward = self.positions_m[samples].T / self._ranges[samples]

        def wave(codebook: Codebook, side: str) -> Complexes:
            turned = side == self._side
            return codebook.plane_wave(across * turned, 0.0, np.where(turned, forward, 1.0))

        channels = wave(self._codebook.base_station, "frontend")
        if self._codebook.ue is not None:
            channels = (wave(self._codebook.ue, "ue")[:, :, None] * channels[:, None]).reshape(
                len(samples), -1
            )
        channels = channels * (self._ranges.min() / self._ranges[samples, None])
        return channels[:, :, None].repeat(self._subcarriers, axis=2)


class ChamberWorld(SimulatedWorld):
    """In trial t, the array at `side` sees the other end at `places[t]`, and the other end faces it.

    The pipeline's SNR is that of a perfect beam at the nearest place.
    """

    def __init__(self, pipeline: Pipeline, side: str, places: Floats, radiating: Codebook | None) -> None:
        super().__init__(pipeline, pool=_LineOfSight(pipeline, side, places), radiating=radiating)

    def _draw(self, trials: Ints) -> Draws:
        return replace(super()._draw(trials), samples=trials % self._size)

    def _reference(self, responses: Complexes, channels: Complexes | None) -> Floats:
        return np.ones(len(responses))
