"""How the best beam of a trial is known. Ground truth enters the controller's process here alone."""

import hashlib
import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hil.config.pipeline import Pipeline
from hil.errors import AttemptError, HilWarning
from hil.exact import maths
from hil.exact.arrays import Floats
from hil.radio.interfaces import Backend
from hil.radio.world import TrialDraws, World
from hil.roles.reference_sweeps import Reference, take_reference
from hil.roles.role_client import RoleClient


@dataclass(frozen=True)
class Truth:
    gains: Floats
    """(B,) each beam's power over the best beam's."""
    snr_db: float
    position_m: tuple[float, float] | None = None


class Scorer(Protocol):
    name: str
    fingerprint: str
    """Changes with the simulated channels, so that a run is never resumed on other data."""

    def truth(self, client: RoleClient, trial: int, held: int) -> Truth | None:
        """None leaves the trial unscored. The array ends on the beam `held`."""


class WorldScorer:
    name = "truth"

    def __init__(self, world: World, snr_db: float) -> None:
        self._world, self._draws, self._snr_db = world, TrialDraws(world), snr_db
        draws = world.draw(np.arange(64))
        self.fingerprint = hashlib.sha256(
            draws.features.tobytes() + world.gains(draws.samples).tobytes()
        ).hexdigest()

    def truth(self, client: RoleClient, trial: int, held: int) -> Truth:
        draw = self._draws[trial]
        return Truth(self._world.gains(draw.samples)[0], self._snr_db + draw.snr_offset_db, draw.position_m)


class WeakSweeps:
    """Warns, once, when noise has a hand in which full-power sweeps are kept or in their strongest beam.

    A link near `scoring.min_snr_db` passes when noise adds to it: those kept read 0.8 dB high if half are
    left out. Under `_CLEAR_DB` the strongest of many beams is often noise.
    """

    _CLEAR_DB, _LEAST_SWEEPS, _LARGEST_SHARE = 10.0, 20, 0.25

    def __init__(self, pipeline: Pipeline) -> None:
        scoring = pipeline.scoring
        self._clear = 0.0
        if scoring.min_snr_db < self._CLEAR_DB:
            self._clear = (
                10 ** ((self._CLEAR_DB - pipeline.waveform.pilot_backoff_db) / 10) / scoring.repetitions
            )
        self._sweeps = self._weak = self._kept = 0
        self._warned = False

    def add(self, reference: Reference) -> None:
        self._sweeps += 1
        self._kept += reference.trusted
        self._weak += not reference.trusted or bool(reference.snrs.max() < self._clear)
        many = self._weak > self._LARGEST_SHARE * max(self._sweeps, self._LEAST_SWEEPS)
        if many and self._kept and not self._warned:
            self._warned = True
            warnings.warn(
                f"{self._weak} of {self._sweeps} full-power sweeps were too weak to tell the best beam. "
                "Those kept favour strong places and lucky noise, so their SNR reads high. Raise "
                "scoring.repetitions or the gain, and keep scoring.min_snr_db at 15 or more.",
                HilWarning,
                stacklevel=1,
            )


class ReferenceScorer:
    name, fingerprint = "reference", ""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._weak = pipeline, WeakSweeps(pipeline)
        self._beams = np.arange(pipeline.codebook().beams)

    def truth(self, client: RoleClient, trial: int, held: int) -> Truth | None:
        try:
            reference = take_reference(client, self._pipeline, trial, self._beams)
        except AttemptError:
            reference = None
        client.hold(held)
        if reference is not None:
            self._weak.add(reference)
        if reference is None or not reference.trusted:
            return None
        best = reference.snrs.max()
        return Truth(reference.snrs / best, float(maths.to_db(best)))


class NoScorer:
    name, fingerprint = "none", ""

    def truth(self, client: RoleClient, trial: int, held: int) -> None:
        return None


def open_scorer(pipeline: Pipeline, backend: Backend) -> Scorer:
    if pipeline.scoring.method == "none":
        return NoScorer()
    world = backend.world() if pipeline.scoring.method == "auto" else None
    return ReferenceScorer(pipeline) if world is None else WorldScorer(world, pipeline.snr_db)
