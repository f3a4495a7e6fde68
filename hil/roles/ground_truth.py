"""How the best beam of a trial is known. Ground truth enters the controller's process here alone."""

import hashlib
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from hil.config.pipeline import Pipeline
from hil.config.setup import Setup
from hil.errors import AttemptError, HilWarning, warn
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.link.messages import Position
from hil.policies.values import Belief, Conditions, Outcome
from hil.radio.interfaces import Backend
from hil.radio.world import TrialDraws, World
from hil.roles.likely_beams import likely_beams
from hil.roles.reference_sweeps import Reference, take_reference
from hil.roles.role_client import RoleClient
from hil.roles.ue_motion import UeMotion
from hil.store.scoring_notes import ALL, LEFT_OUT, LIKELY, sweeps_likely_beams

_SHORTFALL_DB = 6.0
"""Likely beams that all lie this far under the SNR that the policy was told have probably missed the best."""
_LEAST_GAIN = 1e-30
"""With `scoring.beams`, of a beam that was swept. A recording has 0 for the others."""


@dataclass(frozen=True)
class Truth:
    gains: Floats
    """(B,) each beam's power over the best beam's. NaN for a beam that was not swept."""
    snr_db: float
    position_m: tuple[float, float] | None = None
    ranks: bool = True
    """Whether a ranking can be judged, which takes the best of all beams in every trial."""


class Aligned(NamedTuple):
    """An alignment that has just ended."""

    trial: int
    outcome: Outcome
    belief: Belief
    conditions: Conditions
    position: Position
    ended_s: float
    """By `air_time_s`."""


Verdict = tuple[Truth | None, dict[str, Any]]
"""The truth, or None to leave the trial unscored, and the trial's columns that describe its sweep."""


def air_time_s(client: RoleClient) -> float:
    """The end of the latest frame on the front end's clock if frames are timed, or else the host's time."""
    sync = client.sync
    return sync.lock.at / sync.waveform.rate_hz if sync else time.perf_counter()


class Scorer(Protocol):
    name: str
    fingerprint: str
    """Changes with the simulated channels, so that a run is never resumed on other data."""

    def truth(self, client: RoleClient, aligned: Aligned) -> Verdict:
        """The array ends on the beam that the alignment chose."""


class WorldScorer:
    name = "truth"

    def __init__(self, world: World, snr_db: float) -> None:
        self._world, self._draws, self._snr_db = world, TrialDraws(world), snr_db
        draws = world.draw(np.arange(64))
        self.fingerprint = hashlib.sha256(
            draws.features.tobytes() + world.gains(draws.samples).tobytes()
        ).hexdigest()

    def truth(self, client: RoleClient, aligned: Aligned) -> Verdict:
        draw = self._draws[aligned.trial if client.instant is None else client.instant]
        gains = self._world.gains(draw.samples)[0]
        return Truth(gains, self._snr_db + draw.snr_offset_db, draw.position_m), {}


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


def is_swept(trial: int, every: int, seed: int) -> bool:
    """One trial of each `every` in a row, at a place that the seed picks.

    A fixed place could keep in step with the drives, and so always, or never, meet a drive's first alignment.
    """
    block, place = divmod(trial, every)
    return place == int.from_bytes(hashlib.sha256(b"scored %d %d" % (seed, block)).digest()[:8]) % every


class ReferenceScorer:
    name, fingerprint = "reference", ""

    def __init__(self, setup: Setup) -> None:
        self._pipeline = pipeline = setup.pipeline
        self._weak, self._motion = WeakSweeps(pipeline), UeMotion(setup)
        self._all = np.arange(pipeline.codebook().beams)
        self._likely = pipeline.scoring.beams if sweeps_likely_beams(pipeline) else None
        self._simulated = setup.backend == "sim" or setup.virtual

    def truth(self, client: RoleClient, aligned: Aligned) -> Verdict:
        pipeline, held = self._pipeline, aligned.outcome.decision.beam
        if not is_swept(aligned.trial, pipeline.scoring.every, pipeline.seed):
            self._motion.add(aligned.position, held)
            return None, {"reference": LEFT_OUT}
        try:
            beams, reference = self._sweep(client, aligned)
        except AttemptError:
            client.hold(held)
            return None, {}
        age_s = air_time_s(client) - aligned.ended_s
        if self._simulated and not client.sync:  # the host's time says nothing of simulated air
            age_s = reference.samples / pipeline.waveform.rate_hz
        client.hold(held)
        self._weak.add(reference)
        truth = self._truth(beams, reference) if reference.trusted else None
        self._motion.add(aligned.position, int(beams[reference.snrs.argmax()]) if truth else held)
        return truth, {
            "reference": ALL if len(beams) == len(self._all) else LIKELY,
            "reference_age_s": age_s,
            "reference_drift_beams": self._motion.drift_beams(age_s),
        }

    def _sweep(self, client: RoleClient, aligned: Aligned) -> tuple[Ints, Reference]:
        spent = 0
        if self._likely:
            beams = likely_beams(self._likely, aligned.outcome, aligned.belief.raw_prior, aligned.conditions)
            reference = take_reference(client, self._pipeline, aligned.trial, beams)
            expected = float(maths.from_db(aligned.belief.snr_db - _SHORTFALL_DB))
            if reference.trusted and reference.snrs.max() >= expected:
                return beams, reference
            # They are all weak when the policy is most wrong. To drop such a trial, or to score it
            # against a side lobe, would flatter the policy.
            spent = reference.samples
        reference = take_reference(client, self._pipeline, aligned.trial, self._all)
        return self._all, replace(reference, samples=spent + reference.samples)

    def _truth(self, beams: Ints, reference: Reference) -> Truth:
        best, gains = reference.snrs.max(), np.full(len(self._all), np.nan)
        gains[beams] = np.maximum(reference.snrs / best, _LEAST_GAIN if self._likely else 0.0)
        return Truth(gains, float(maths.to_db(best)), ranks=not self._likely)


class NoScorer:
    name, fingerprint = "none", ""

    def truth(self, client: RoleClient, aligned: Aligned) -> Verdict:
        return None, {}


def open_scorer(setup: Setup, backend: Backend) -> Scorer:
    pipeline = setup.pipeline
    if pipeline.scoring.method == "none":
        return NoScorer()
    world = backend.world() if pipeline.scoring.method == "auto" else None
    if world is None:
        return ReferenceScorer(setup)
    if pipeline.scoring.every > 1 or sweeps_likely_beams(pipeline):
        warn(
            "scoring.every and scoring.beams have no effect here, since the simulator's true channel scores "
            "every trial. To see what they would do on radios, add --set scoring.method=reference."
        )
    return WorldScorer(world, pipeline.snr_db)
