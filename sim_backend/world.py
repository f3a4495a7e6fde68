"""The simulated world: a scenario's pool of channels, the array, and a seeded draw for each trial."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.pipeline import Pipeline
from hil.datasets.dataset import Dataset
from hil.datasets.drives import scene_rows
from hil.datasets.whole_features import feature_columns, plain_widths
from hil.errors import HilWarning, InputError
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats, Ints
from hil.radio.world import Draws, PathResponses
from sim_backend.array import SimulatedPairs, simulate
from sim_backend.cache import SampleCache
from sim_backend.drives import Playlist, wandering
from sim_backend.scenarios import catalogue
from sim_backend.scenarios.paths import MovingPool, heard
from sim_backend.scenarios.pool import SCENES_BY_USE, BeamPool, ChannelPool, SamplePool

_AHEAD_VALUES = 1 << 17
"""Responses computed ahead of the live loop in one go."""


class SimulatedWorld:
    """Implements `hil.radio.world.MovingWorld`. Sample M + i is sample i after the scene has changed."""

    def __init__(
        self,
        pipeline: Pipeline,
        *,
        wide: bool = False,
        pool: SamplePool | None = None,
        radiating: Codebook | None = None,
    ) -> None:
        """`pool` takes the place of the scenario. `radiating` holds what the arrays make of each beam."""
        self._pipeline = pipeline
        self._codebook = pipeline.codebook(wide=wide)
        self._array = simulate(radiating or self._codebook, pipeline.impairments, pipeline.seed)
        self._pool = pool or catalogue.open_pool(
            pipeline, self._codebook, SCENES_BY_USE[pipeline.scenario.scenes]
        )
        if not self.has_channels and not self._array.ideal:
            warnings.warn(
                f"{self._pool.name} holds measured powers, which already include the errors of the array "
                "that measured them. The phase-shifter and element impairments are not applied.",
                HilWarning,
                stacklevel=2,
            )
        if pipeline.snr_reference == "channel" and not (
            self._codebook.has_weights and (self.has_channels or self._is_dft)
        ):
            raise InputError(
                "snr_reference is `channel`, but |h|^2 does not follow from measured patterns, or from the "
                "powers of your own beams. Use `best-beam`."
            )
        self._playlist = Playlist(*self._pool.drives()) if pipeline.in_order else None
        if pipeline.snr_reference == "drive" and not pipeline.in_order:
            raise InputError("snr_reference is `drive`, and there are no drives. Add --in-order.")
        change, names = pipeline.scenario.change, pipeline.prior.features
        turns_deg = [0.0] if change is None else [0.0, change.turn_deg]
        self._size = len(self._pool.positions_m)
        self._positions_m = np.vstack([self._pool.positions_m] * len(turns_deg))
        self._features = np.vstack([self._pool.features(names, turn_deg) for turn_deg in turns_deg])
        plain = self._features.shape[1] == sum(plain_widths(names))
        self._widths = () if plain else self._pool.widths(names)
        self._place = feature_columns(names, self._widths).get("position")

        size, subcarriers = self._codebook.size, pipeline.waveform.subcarriers
        cache = partial(
            SampleCache,
            samples=len(self._features),
            batch=catalogue.batch_size(self._codebook, subcarriers),
            ahead=max(1, _AHEAD_VALUES // (size * subcarriers)),
        )
        self._responses = cache(self._respond, shape=(size, subcarriers), dtype=complex)
        self._gains = cache(self._compare, shape=(self._codebook.beams,), dtype=float)
        self._references = cache(
            lambda samples: self._snr_powers(samples, *self._unscaled(samples)), shape=(), dtype=float
        )
        self.moves = pipeline.scenario.motion and isinstance(self._pool, MovingPool)
        self._drawn: Ints = np.arange(0)
        """The samples of the latest draw, which the live loop goes on to ask for one by one."""

    @property
    def has_channels(self) -> bool:
        """Whether `channels` works. Measured powers say nothing about single elements."""
        return isinstance(self._pool, ChannelPool)

    @property
    def _is_dft(self) -> bool:
        return not any(array and array.file for array in (self._pipeline.array, self._pipeline.ue_array))

    def draw(self, trials: Ints) -> Draws:
        draws = self._draw(np.asarray(trials))
        self._drawn = draws.samples
        return draws

    def files(self, trials: Ints) -> list[dict[str, str]]:
        return self._pool.files(self._draw(np.asarray(trials)).samples % self._size)

    def responses(self, samples: Ints) -> Complexes:
        return self._responses.get(samples, self._drawn)

    def gains(self, samples: Ints) -> Floats:
        return self._gains.get(samples, self._drawn)

    def paths_at(self, samples: Ints, since_s: Floats, beams: Ints | None = None) -> PathResponses:
        if not self.moves:
            responses = self.responses(samples)
            if beams is not None:
                responses = responses[np.arange(len(beams))[:, None], beams]
            return PathResponses(responses[:, None], np.zeros((len(responses), 1)))
        tones, waves, doppler_hz = self._moving(samples, since_s)
        if beams is None:
            beams = np.arange(self._codebook.size)[None]
        if isinstance(self._array, SimulatedPairs):
            sent, taken = (
                heard(self._array.base_station.respond, waves[0]),
                heard(self._array.ue.respond, waves[1]),
            )
            ue_beams, beams = np.divmod(beams[:, None], sent.shape[2])
            through = maths.multiply(
                np.take_along_axis(taken, ue_beams, 2), np.take_along_axis(sent, beams, 2)
            )
        else:
            through = np.take_along_axis(heard(self._array.respond, waves[0]), beams[:, None], 2)
        return PathResponses(maths.multiply(through[..., None], tones.conj()[:, :, None]), doppler_hz)

    def responses_at(self, samples: Ints, since_s: Floats, beams: Ints | None = None) -> Complexes:
        step = catalogue.batch_size(self._codebook, self._pipeline.waveform.subcarriers)
        parts = (slice(start, start + step) for start in range(0, len(samples), step))
        paths = (self.paths_at(samples[p], since_s[p], None if beams is None else beams[p]) for p in parts)
        return np.concatenate([sum(each.responses.swapaxes(0, 1)) for each in paths])

    def powers_at(self, samples: Ints, since_s: Floats, beams: Ints | None = None) -> Floats:
        powers = catalogue.mean_power(self.responses_at(samples, since_s, beams))
        return powers[:, : self._codebook.beams] if beams is None else powers

    def path_channels(self, samples: Ints, since_s: Floats) -> Complexes:
        """(T, L, N, K): `channels` of a base station's array, path by path."""
        if not self.moves:
            return self.channels(samples)[:, None]
        tones, (waves,), _ = self._moving(samples, since_s)
        channels = maths.multiply(waves[..., None], tones[:, :, None])
        return self._array.distort(channels.reshape(-1, *channels.shape[2:])).reshape(channels.shape)

    def scored_responses(self, samples: Ints) -> Complexes:
        """Those from which `gains` follow."""
        return self.responses_at(samples, self._scored_s(samples)) if self.moves else self.responses(samples)

    def scored_channels(self, samples: Ints) -> Complexes:
        channels: Complexes = self.path_channels(samples, self._scored_s(samples)).cumsum(axis=1)[:, -1]
        return channels

    def dataset(self) -> Dataset:
        """The samples that trials are drawn from: before any change, through an ideal array."""
        if self._pool.dataset is None and isinstance(self._pool, MovingPool):
            return catalogue.built_in_scenes(self._pipeline, SCENES_BY_USE[self._pipeline.scenario.scenes])
        return self._pool.dataset or catalogue.as_dataset(self._pool, self._pipeline)

    def channels(self, samples: Ints) -> Complexes:
        """(T, N, K) for weights of the caller's own: h^H w is on the scale of `responses`.

        Element errors are included. The resolution of the phase shifters is not.
        """
        if not self.has_channels:
            raise InputError(
                f"{self._pool.name} holds the power of each beam but no channel for each element, which "
                "digital weights need. Use a profile that selects beams by index, or data with channels."
            )
        channels = self._channels(np.asarray(samples))
        return _scaled(
            self._array.distort(channels), self._snr_powers(samples, self._array.respond(channels), channels)
        )

    def _draw(self, trials: Ints) -> Draws:
        # Each purpose has its own stream, so that turning one on leaves the others' draws as they were.
        pipeline, scenario = self._pipeline, self._pipeline.scenario
        played = self._playlist.play(trials) if self._playlist else None
        if played is None:
            samples = self._pool.pick(streams.uniforms(pipeline.seed, "sample", trials)[:, 0])
        else:
            samples = played.samples
        if scenario.change is not None:
            samples += self._size * (trials >= scenario.change.at_trial)
        features = self._features.take(samples, axis=0)
        if scenario.gps_error_m and self._place:
            if played is not None and scenario.gps_wander_s:
                errors_m = scenario.gps_error_m * wandering(pipeline.seed, played, scenario.gps_wander_s)
            else:
                errors_m = scenario.gps_error_m * streams.normals(pipeline.seed, "gps error", trials, 2)
            features[:, self._place] = self._pool.displace(features[:, self._place], errors_m)
        offsets_db = np.zeros(len(trials))
        if pipeline.snr_spread_db:
            offsets_db = pipeline.snr_spread_db * streams.normals(pipeline.seed, "snr spread", trials)[:, 0]
        drives, steps, times_s = played[1:] if played else (None, None, None)
        positions_m = self._positions_m.take(samples, axis=0)
        return Draws(
            samples,
            positions_m,
            features,
            offsets_db,
            drives,
            steps,
            times_s,
            scenario.gps_error_m,
            self._widths,
        )

    def _scored_s(self, samples: Ints) -> Floats:
        return np.full(len(samples), (self._pipeline.period_s or 0.0) / 2)

    def _moving(self, samples: Ints, since_s: Floats) -> tuple[Complexes, list[Complexes], Floats]:
        """Each path's tones (T, L, K), scaled as at the sample's instant, its plane waves, and its shift."""
        pool, change = self._pool, self._pipeline.scenario.change
        assert isinstance(pool, MovingPool)
        changed, rows = np.divmod(samples, self._size)
        paths = pool.paths_at(rows, since_s)
        assert paths.doppler_hz is not None
        tones = paths.tones(self._pipeline.waveform.frequencies_hz)
        waves = pool.waves(paths, rows, change.turn_deg * changed[:, None] if change else 0.0)
        return _scaled(tones, self._references.get(samples, self._drawn)), waves, paths.doppler_hz

    def _channels(self, samples: Ints) -> Complexes:
        assert isinstance(self._pool, ChannelPool)
        return self._before_and_after(self._pool.channels, samples)

    def _before_and_after(self, source: Callable[[Ints, float], Complexes], samples: Ints) -> Complexes:
        change, changed = self._pipeline.scenario.change, samples >= self._size
        if change is None or not changed.any():
            return source(samples, 0.0)
        after = source(samples[changed] - self._size, change.turn_deg)
        both = np.empty((len(samples), *after.shape[1:]), dtype=np.complex128)
        both[changed] = after
        if not changed.all():
            both[~changed] = source(samples[~changed], 0.0)
        return both

    def _respond(self, samples: Ints) -> Complexes:
        responses, channels = self._unscaled(samples)
        return _scaled(responses, self._snr_powers(samples, responses, channels))

    def _unscaled(self, samples: Ints) -> tuple[Complexes, Complexes | None]:
        if isinstance(self._pool, BeamPool):
            responses, channels = self._before_and_after(self._pool.responses, samples), None
        elif self._pipeline.snr_reference != "channel":
            respond = partial(catalogue.responses, self._pool, self._array)
            responses, channels = self._before_and_after(respond, samples), None
        else:
            channels = self._channels(samples)
            responses = self._array.respond(channels)
        return responses, channels

    @cached_property
    def _drive_powers(self) -> Floats:
        """(M,) the median of the best beam's power over each sample's drive."""
        beams, step = (
            self._codebook.beams,
            catalogue.batch_size(self._codebook, self._pipeline.waveform.subcarriers),
        )
        powers = np.empty(self._size)
        for start in range(0, self._size, step):
            samples = np.arange(start, min(start + step, self._size))
            powers[samples] = catalogue.mean_power(self._unscaled(samples)[0][:, :beams]).max(axis=1)
        for rows in scene_rows(self._pool.drives()[0]):
            powers[rows] = np.sort(powers[rows])[len(rows) // 2]
        return powers

    def _snr_powers(self, samples: Ints, responses: Complexes, channels: Complexes | None) -> Floats:
        """(T,) the power that the SNR refers to."""
        if self._pipeline.snr_reference == "drive":
            return self._drive_powers[samples % self._size]
        return self._reference(responses, channels)

    def _reference(self, responses: Complexes, channels: Complexes | None) -> Floats:
        """(T,) the same, where it follows from the sample alone."""
        powers = catalogue.mean_power(responses[:, : self._codebook.beams])
        if self._pipeline.snr_reference == "best-beam":
            return powers.max(axis=1)
        if channels is not None:
            return np.cumsum(catalogue.mean_power(channels), axis=1)[:, -1]
        # Parseval's theorem gives |h|^2 from the powers of a DFT codebook.
        return np.cumsum(powers, axis=1)[:, -1] * (self._codebook.antennas / powers.shape[1])

    def _compare(self, samples: Ints) -> Floats:
        held = self.scored_responses(samples) if self.moves else self._responses.held(samples)
        responses = self._respond(samples) if held is None else held
        powers = catalogue.mean_power(responses[:, : self._codebook.beams])
        return powers / powers.max(axis=1, keepdims=True)


def _scaled(values: Complexes, powers: Floats) -> Complexes:
    scale = 1 / np.sqrt(powers)[:, None, None]
    return maths.compose(values.real * scale, values.imag * scale)


def open_world(pipeline: Pipeline, *, wide: bool = False) -> SimulatedWorld:
    """The world of the pipeline's test scenes. `wide` adds the codebook's wide beams to the responses."""
    return SimulatedWorld(pipeline, wide=wide)


def scenario_dataset(pipeline: Pipeline) -> Dataset:
    """Every scene of the scenario, to train on: before any change, through an ideal array."""
    return catalogue.all_scenes(pipeline)
