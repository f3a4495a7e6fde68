"""How the best beam of a trial is known. Ground truth enters the controller's process here alone."""

import hashlib
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hil.config.pipeline import Pipeline
from hil.errors import AttemptError
from hil.exact import maths
from hil.exact.arrays import Floats
from hil.radio.interfaces import Backend
from hil.radio.world import TrialDraws, World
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


class ReferenceScorer:
    name, fingerprint = "reference", ""

    def truth(self, client: RoleClient, trial: int, held: int) -> Truth | None:
        try:
            reference = client.reference(trial)
        except AttemptError:
            reference = None
        client.hold(held)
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
    return ReferenceScorer() if world is None else WorldScorer(world, pipeline.snr_db)
