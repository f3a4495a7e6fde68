"""The policy `track`: a particle filter from one alignment to the next, and a few rounds within each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.bank.overlap import Overlap, predicted_amplitudes
from hil.bank.power_profiles import FULL_AMPLITUDE
from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.method.selection import snr_ratio
from hil.policies.bayesian.hypotheses import FromPowerProfiles, Hypotheses, from_prototypes
from hil.policies.bayesian.knowledge_gradient import next_beams
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.pacing import IN_PLAY, scanned_beams, slot_energy, useful_rounds
from hil.policies.bayesian.posterior import Posterior
from hil.policies.interface import (
    Alignment,
    Belief,
    Conditions,
    Decision,
    Measurement,
    Outcome,
    Policy,
    Schedule,
)
from hil.policies.tracking.evidence import Evidence
from hil.policies.tracking.particles import PARTICLES, Cloud, Motion
from hil.routes.route_map import RouteMap

_MOST_PREDICTED_BEAMS = 4096
_MOST_SLOTS = 8
_NEW_PATH = 0.03
"""The chance of a path that no particle foresees."""
_FROM_PRIOR, _FIRST_FROM_PRIOR = 0.1, 0.9
"""The same where the prior knows more than the route map, and then for a drive's first alignment."""
_LONGEST_MEMORY = 300
"""After a pause of more intervals, the cloud starts again."""
_FAINT_ENERGY, _FAINT_ODDS = 5.0, 0.5
"""The belief holds more doubt than most drives need, so that it can recover. Pilots with less energy than
this cannot clear that doubt away, so the odds of the confidence are raised by up to this share."""
_ANY_BEAM = 0.01
"""The part of that chance which all beams share alike."""

_Rounds = Sequence[tuple[Schedule, Measurement]]


class _Memory(NamedTuple):
    """The belief after an alignment, and the prior that it had."""

    cloud: Cloud
    level: Floats
    raw_prior: Floats


class _Forecast(NamedTuple):
    """The belief before an alignment's pilots."""

    cloud: Cloud
    level: Floats
    """(L,) as in `Evidence`."""
    counts: Ints
    """(P,) the particles on each prototype."""
    each: float
    """The probability of one particle."""
    new_paths: Floats
    """(B,) that of a path on each beam which no particle foresees."""
    weighed: dict[object, tuple[Floats, Floats, Floats]]
    """What the latest pilots made of it, which `align` leaves for `learn`."""


class Track(Policy):
    """Carries the GPS offset, the SNR and any blockage from one alignment of a drive to the next.

    An alignment takes at most `rounds` rounds. It ends early once the chosen beam is the best with the
    probability `confidence`, or is expected to give `gain`.
    """

    learns = follows_drives = True

    def __init__(
        self,
        conditions: Conditions,
        rounds: int = 4,
        confidence: float | None = None,
        gain: float | None = None,
    ) -> None:
        super().__init__(conditions)
        if rounds < 1:
            raise InputError(f"The option rounds is {rounds}. Give at least 1.")
        for name, target in (("confidence", confidence), ("gain", gain)):
            if target is not None and not 0 < target <= 1:
                raise InputError(f"The option {name} is {target}. Give a fraction above 0, such as 0.9.")
        self._most_rounds, self._confidence, self._gain = min(rounds, conditions.budget), confidence, gain
        self._routes = _routes_for(conditions)
        self._motion = Motion(self._routes)
        self._likelihood = Likelihood(
            conditions.snr_spread_db, conditions.subcarriers, FromPowerProfiles.trusted_energy
        )
        self._evidence = Evidence(conditions, self._routes.prototypes, self._likelihood)
        self._slot_energy = slot_energy(conditions, self._likelihood)
        self._carried: _Memory | None = None
        self._latest: tuple[object, _Forecast] | None = None

    def align(self, belief: Belief) -> Alignment:
        conditions, forecast = self.conditions, self._forecast(belief, belief.raw_prior)
        snr = self._nominal(belief.snr_db) * self._evidence.likeliest_ratio(forecast.level)
        scanned = min(
            scanned_beams(conditions, self._likelihood, snr),
            conditions.budget // 2,
            conditions.codebook.beams,
        )
        hypotheses = self._hypotheses(forecast, min(max(IN_PLAY, scanned), conditions.codebook.beams))
        posterior = Posterior(
            hypotheses, self._likelihood, snr, conditions.budget, coherent=conditions.coherent
        )
        rounds, left = useful_rounds(conditions, self._likelihood, snr, self._most_rounds), conditions.budget
        # With a target, a scan would spend half of the budget before the first chance to stop.
        scan_at = min(rounds - 1, self._confidence is not None or self._gain is not None)
        heard: list[tuple[Schedule, Measurement]] = []
        for number in range(rounds):
            pilots = -(-left // (rounds - number))
            if scanned and number == scan_at and left >= scanned:
                each = max(pilots, left // 2) // scanned or 1
                places, repetitions = np.arange(scanned), np.full(scanned, each)
            else:
                places, repetitions = self._next_round(posterior, snr, left, pilots)
            left -= int(repetitions.sum())
            schedule = Schedule(tuple(hypotheses.beams[0, places].tolist()), tuple(repetitions.tolist()))
            heard.append((schedule, (yield schedule)))
            posterior.update(places[None], repetitions[None], heard[-1][1].averages[None])
            if not left or (self._gain is not None and _expected_gain(posterior) >= self._gain):
                break
            if self._confidence is not None:
                decision = self._decide(posterior, forecast, heard, belief.snr_db)
                if (decision.confidence or 0.0) >= self._confidence:
                    return decision
        return self._decide(posterior, forecast, heard, belief.snr_db)

    def learn(self, outcome: Outcome) -> None:
        beams, motion = self.conditions.codebook.beams, self._motion
        raw_prior = np.full(beams, 1 / beams) if outcome.raw_prior is None else outcome.raw_prior
        forecast = self._forecast(outcome, raw_prior)
        likelihoods, _, level = self._weigh(forecast, outcome.rounds, outcome.snr_db)
        weights = [
            likelihoods[forecast.cloud.states[0]] * forecast.each,
            likelihoods[motion.usual_profiles] * forecast.new_paths,
        ]
        cloud = motion.resample(forecast.cloud, np.concatenate(weights))
        self._carried, self._latest = _Memory(cloud, level, raw_prior), None

    def _decide(self, posterior: Posterior, forecast: _Forecast, heard: _Rounds, snr_db: float) -> Decision:
        """The few hypotheses in play grow too sure of near ties at a high SNR, and the particles too unsure
        of a clear winner. The confidence is the mean of the two."""
        decided, chances = posterior.decide(), self._weigh(forecast, heard, snr_db)[1]
        assert decided.confidence is not None and decided.ranking is not None
        beam = decided.beams[0]
        sure = min((decided.confidence[0] + chances[beam]) / 2, 1)
        energy = (
            self._nominal(snr_db) * sum(sum(schedule.repetitions) for schedule, _ in heard) / _FAINT_ENERGY
        )
        raised = sure * (1 + _FAINT_ODDS / (1 + energy * energy))
        return Decision(beam, raised / (raised + (1 - sure)), decided.ranking[0].tolist())

    def _weigh(self, forecast: _Forecast, heard: _Rounds, snr_db: float) -> tuple[Floats, Floats, Floats]:
        """The likelihood of each prototype (P,), the posterior of each beam (B,), and that of the level."""
        key = snr_db, tuple((schedule, measured.averages.tobytes()) for schedule, measured in heard)
        if key not in forecast.weighed:
            motion, chances = self._motion, forecast.counts.astype(np.float64) * forecast.each
            chances[motion.usual_profiles] += forecast.new_paths
            (profiles,) = chances.nonzero()
            snr, chances, likelihoods = self._nominal(snr_db), chances[profiles], np.zeros(len(chances))
            found, level = self._evidence.weigh(heard, snr, forecast.level, profiles, chances)
            likelihoods[profiles], by_beam = found, np.bincount(motion.labels[profiles], found * chances)
            forecast.weighed.clear()
            forecast.weighed[key] = likelihoods, by_beam / np.add.accumulate(by_beam)[-1], level
        return forecast.weighed[key]

    def _forecast(self, told: Belief | Outcome, raw_prior: Floats) -> _Forecast:
        """`learn` finds the one that `align` made, and makes it again when a run resumes."""
        key = told.features.tobytes(), told.situation, raw_prior.tobytes()
        if self._latest is not None and self._latest[0] == key:
            return self._latest[1]
        motion, routes, accuracy_m = self._motion, self._routes, told.accuracy_m or 0.0
        unmapped = len(told.features) > 2 or (routes.survey is None and routes.successors is None)
        share = _FROM_PRIOR if unmapped else _NEW_PATH
        carried, intervals = None if told.new_drive else self._carried, motion.intervals(told.elapsed_s)
        level = self._evidence.predict(carried.level, intervals) if carried else self._evidence.start
        if carried is None or intervals > _LONGEST_MEMORY:
            cloud = motion.start(told.features, accuracy_m)
            share = _FIRST_FROM_PRIOR if routes.survey is None else share
        else:
            cloud = motion.predict(carried.cloud, told.features, intervals, accuracy_m)
            if unmapped and routes.survey is None:
                # The prior errs much as it did last time, so only a quarter of it counts again.
                root = np.sqrt(carried.raw_prior + _ANY_BEAM)
                change = (raw_prior + _ANY_BEAM) / (root * np.sqrt(root))
                cloud = motion.resample(cloud, change[motion.labels[cloud.states[0]]])
        counts = np.bincount(cloud.states[0], minlength=len(routes.prototypes))
        new_paths = raw_prior * ((share - _ANY_BEAM) / np.add.accumulate(raw_prior)[-1]) + _ANY_BEAM / len(
            raw_prior
        )
        self._latest = key, _Forecast(cloud, level, counts, (1 - share) / PARTICLES, new_paths, {})
        return self._latest[1]

    def _hypotheses(self, forecast: _Forecast, width: int) -> Hypotheses:
        starts, cumulative = self._motion.starts, np.zeros((1, len(forecast.counts) + 1), dtype=np.int64)
        # Every prototype keeps a little weight, for the beams that no particle is on.
        np.cumsum((forecast.counts << 16) + 1, out=cumulative[0, 1:])
        chances = np.add.reduceat(forecast.counts, starts[:-1]) * forecast.each + forecast.new_paths
        return Hypotheses(*from_prototypes(self._routes.prototypes, starts, cumulative, chances[None], width))

    def _nominal(self, snr_db: float) -> float:
        return snr_ratio(snr_db) * self.conditions.subcarriers

    def _next_round(self, posterior: Posterior, snr: float, left: int, pilots: int) -> tuple[Ints, Ints]:
        held = posterior.energy if self.conditions.coherent else np.zeros_like(posterior.energy)
        slots = max(1, min(int(snr * pilots / self._slot_energy), pilots, _MOST_SLOTS, held.shape[1]))
        (places,), (shares,) = next_beams(posterior.moments(), self._likelihood, held, snr * left, slots)
        repetitions = shares[shares > 0] * (pilots // slots)
        repetitions[0] += pilots % slots
        return places[shares > 0], repetitions


def _expected_gain(posterior: Posterior) -> float:
    moments = posterior.moments()
    return float(np.add.accumulate(moments.chances[0, :, None] * moments.gains[0])[-1].max())


def _routes_for(conditions: Conditions) -> RouteMap:
    """A prior with no route map gets one of power profiles alone, which the codebook may have to predict."""
    beams, routes, bank = conditions.codebook.beams, conditions.routes, conditions.profiles
    if routes is None and bank is not None:
        routes = RouteMap(bank.prototypes, bank.members, None)
    if routes is None:
        if beams > _MOST_PREDICTED_BEAMS:
            raise InputError(
                f"The policy track needs power profiles for more than {_MOST_PREDICTED_BEAMS:,} beams, and "
                f"this prior of {beams:,} has none. Use fewer beams, or the policy last-beam."
            )
        predicted = predicted_amplitudes(
            Overlap(conditions.codebook, ideal=False), np.arange(beams), beams, FULL_AMPLITUDE
        )
        return RouteMap(predicted, np.arange(beams, dtype=np.uint16), None)
    if routes.prototypes.shape[1] != beams:
        raise InputError(
            f"The power profiles have {routes.prototypes.shape[1]} beams and the codebook has {beams}. "
            "Train a model for this array."
        )
    return routes
