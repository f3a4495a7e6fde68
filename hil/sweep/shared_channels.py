"""What the policies of a sweep share: the channels of a batch of trials, and the beliefs about them."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.engine.ranking import likeliest_beams
from hil.engine.scoring import TrueGains
from hil.exact import maths
from hil.exact.arrays import Bools, Complexes, Floats, Ints
from hil.experiment.predictor_data import ScenarioData
from hil.method.detector import slot_powers
from hil.policies.interface import Beliefs, Policy, Schedules
from hil.policies.values import RANKED, Situation, first_random_key
from hil.prior.base import Prior
from hil.prior.source import open_prior
from hil.radio.world import Draws, MovingWorld, open_world
from hil.sweep.kept_models import compared_bytes
from hil.sweep.noise import PilotNoise

_BATCH_VALUES = 1 << 18
_REMEMBERED_VALUES = 1 << 21


class SharedChannels:
    """A world and the prior as trained. It serves every policy, SNR and budget."""

    def __init__(self, pipeline: Pipeline, wide: bool) -> None:
        self.pipeline = pipeline
        self.prior = open_prior(
            revise(pipeline, {"prior.adaptation.method": "off"}), data=ScenarioData(pipeline)
        )
        self.accuracy_m = pipeline.prior.accuracy_given(pipeline.scenario.gps_error_m)
        self.prior.allow_for(self.accuracy_m)
        self.world = open_world(pipeline, wide=wide)
        values = pipeline.codebook(wide=wide).size * pipeline.waveform.subcarriers
        self.batch_size = max(1, _BATCH_VALUES // values)
        repeats = not (pipeline.scenario.gps_error_m or self.prior.reads_files)
        self.known = KnownBeliefs(self.prior, self.batch_size, repeats=repeats)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the model and the data, so that trials on different ones are never added up."""
        draws, model = self.world.draw(np.arange(64)), self.pipeline.prior.model
        parts = (draws.features.tobytes(), self.world.gains(draws.samples).tobytes())
        codebook = self.pipeline.codebook()
        beams = b"" if codebook.is_dft else codebook.fingerprint.encode()
        return hashlib.sha256(
            b"".join(parts) + beams + (compared_bytes(Path(model)) if model else b"")
        ).hexdigest()

    def batch(self, start: int, stop: int) -> "Batch":
        trials = np.arange(start, stop)
        draws = self.world.draw(trials)
        samples, rows = np.unique(draws.samples, return_inverse=True)
        return Batch(
            trials=trials,
            features=draws.features,
            levels=maths.from_db(draws.snr_offset_db / 2),
            belief_rows=self.known.rows(draws.samples, draws.features, trials),
            noise=PilotNoise.of(self.pipeline.seed, trials),
            responses=self.world.responses(samples),
            truth=TrueGains.of(self.world.gains(samples), rows),
            drives=draws.drives,
            new_drive=np.ones(len(trials), dtype=np.bool_) if draws.steps is None else draws.steps == 0,
            elapsed_s=self._elapsed_s(start, draws),
            accuracy_m=self.accuracy_m,
            random_keys=trials + first_random_key(self.pipeline.seed),
            world=self.world,
            samples=draws.samples,
        )

    def _elapsed_s(self, start: int, draws: Draws) -> Floats:
        if draws.times_s is None:
            return np.full(len(draws.samples), np.nan)
        before = self.world.draw(np.array([max(start - 1, 0), start])).times_s
        assert before is not None
        return np.where(draws.steps == 0, np.nan, np.maximum(np.diff(draws.times_s, prepend=before[0]), 0))


@dataclass(frozen=True)
class Batch:
    """T trials on U distinct samples."""

    trials: Ints
    features: Floats
    levels: Floats
    """(T,) true amplitude over the nominal one."""
    belief_rows: Ints
    """(T,) rows of `KnownBeliefs`, valid until its next batch."""
    noise: PilotNoise
    responses: Complexes
    """(U, codebook size, K)."""
    truth: TrueGains
    drives: Ints | None
    new_drive: Bools
    elapsed_s: Floats
    accuracy_m: float | None
    random_keys: Ints
    world: MovingWorld
    samples: Ints
    """(T,) of the `world`, which has each trial's channel at later times too."""

    @cached_property
    def main_shifts_hz(self) -> Floats:
        """(T,) the Doppler shift of the best beam's strongest path, at each trial's instant."""
        count, best = (
            len(self.samples),
            slot_powers(self.responses[:, : self.truth.gains.shape[1]]).argmax(axis=1),
        )
        responses, doppler_hz = self.world.paths_at(
            self.samples, np.zeros(count), best[self.truth.rows, None]
        )
        return doppler_hz[np.arange(count), slot_powers(responses[:, :, 0]).argmax(axis=1)]

    def situation(self, row: int) -> Situation:
        elapsed_s = float(self.elapsed_s[row])
        return Situation(
            bool(self.new_drive[row]), None if np.isnan(elapsed_s) else elapsed_s, self.accuracy_m
        )

    def situated(self, beliefs: Beliefs) -> Beliefs:
        accuracy_m = np.full(len(beliefs), self.accuracy_m, dtype=np.float64)
        return replace(
            beliefs,
            new_drive=self.new_drive,
            elapsed_s=self.elapsed_s,
            accuracy_m=accuracy_m,
            random_keys=self.random_keys,
        )


class KnownBeliefs:
    """A frozen prior's beliefs, computed once for each distinct report of the UE, in bounded memory.

    With no GPS error a sample always reports the same features, and many samples share a position.
    """

    def __init__(self, prior: Prior, batch_size: int, *, repeats: bool) -> None:
        self._prior, self._repeats = prior, repeats
        self._capacity = max(batch_size, _REMEMBERED_VALUES // prior.beams) if repeats else batch_size
        self._tables: list[Floats] = []
        self._by_features: dict[bytes, int] = {}
        self._by_sample = np.empty(0, dtype=np.int64)
        self._likeliest = np.empty((self._capacity, min(RANKED, prior.beams)), dtype=np.int64)
        self.count = 0
        self.generation = 0
        """Counts the times that the cache was emptied, after which a row number means another belief."""

    def rows(self, samples: Ints, features: Floats, trials: Ints | None = None) -> Ints:
        if not self._repeats:
            self._forget()
            self._append(features, trials)
            return np.arange(len(features))
        if (more := samples.max() + 1 - len(self._by_sample)) > 0:
            self._by_sample = np.pad(self._by_sample, (0, more), constant_values=-1)
        if self.count + np.count_nonzero(self._by_sample[samples] < 0) > self._capacity:
            self._forget()
        new: list[int] = []
        for trial in np.flatnonzero(self._by_sample[samples] < 0).tolist():
            row = self._by_features.setdefault(features[trial].tobytes(), self.count + len(new))
            if row == self.count + len(new):
                new.append(trial)
            self._by_sample[samples[trial]] = row
        if new:
            self._append(features[new])
        return self._by_sample[samples]

    def beliefs(self, rows: Ints, snr_db: float) -> Beliefs:
        prior, raw_prior, features = (table.take(rows, axis=0) for table in self._tables)
        return Beliefs(prior, raw_prior, np.full(len(rows), snr_db), features)

    def likeliest(self, rows: Ints) -> Ints:
        return self._likeliest.take(rows, axis=0)

    def _forget(self) -> None:
        self._by_features.clear()
        self._by_sample[:] = -1
        self.count, self.generation = 0, self.generation + 1

    def _append(self, features: Floats, trials: Ints | None = None) -> None:
        count = len(features)
        trials = np.zeros(count, dtype=np.int64) if trials is None else trials
        beliefs = self._prior.beliefs(trials, features, np.zeros(count))
        columns = (beliefs.prior, beliefs.raw_prior, features)
        self._tables = self._tables or [np.empty((self._capacity, each.shape[1])) for each in columns]
        for table, column in zip(self._tables, columns, strict=True):
            table[self.count : self.count + count] = column
        self._likeliest[self.count : self.count + count] = likeliest_beams(beliefs.raw_prior)
        self.count += count


class KnownPlans:
    """The schedules of a one-round policy at one SNR, made once for each row of `KnownBeliefs`."""

    def __init__(self, policy: Policy, known: KnownBeliefs, snr_db: float) -> None:
        self._policy, self._known, self._snr_db = policy, known, snr_db
        self._generation = -1
        self._plans = np.zeros((2, 0, 1), dtype=np.int64)

    def schedules(self, rows: Ints) -> Schedules:
        known = self._known
        if self._generation != known.generation:
            self._generation, self._plans = known.generation, self._plans[:, :0, :1]
        if self._plans.shape[1] < known.count:
            beliefs = known.beliefs(np.arange(self._plans.shape[1], known.count), self._snr_db)
            made = next(self._policy.align_many(beliefs))
            parts = (self._plans, np.stack([made.beams, made.repetitions]))
            width = max(part.shape[2] for part in parts)
            self._plans = np.hstack(
                [np.pad(part, ((0, 0), (0, 0), (0, width - part.shape[2]))) for part in parts]
            )
        return Schedules(*self._plans.take(rows, axis=1))
