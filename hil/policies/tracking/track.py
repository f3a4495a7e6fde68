"""The policy `track`: a particle filter from one alignment to the next, and a few rounds within each.

Each of the N particles holds a GPS offset and a power profile h. An alignment has three steps:
1. Predict: `particles` moves them to the reported position.
2. Measure: their profiles become the hypotheses of rounds that are planned as `adaptive` plans them.
3. Update: with the likelihood L(h) of `evidence`, N particles are resampled from the weights

    (1 - e) L(h) / N                              for each particle
    ((e - 0.01) prior_b + 0.01 / B) L(h_b)        for a new path on each beam b, with a typical profile h_b

where e is the probability of a path that no particle predicts.
"""

from typing import NamedTuple, cast

import numpy as np

from hil.bank.overlap import Overlap, predicted_amplitudes
from hil.bank.power_profiles import FULL_AMPLITUDE
from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.method.selection import snr_ratio
from hil.policies.bayesian.hypotheses import FromPowerProfiles, Hypotheses, from_prototypes
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.pacing import IN_PLAY, Pacing, fitting
from hil.policies.bayesian.posterior import Posterior
from hil.policies.bayesian.report_posterior import open_posterior
from hil.policies.interface import (
    Alignment,
    BeamReport,
    Belief,
    Conditions,
    Decision,
    Measurement,
    Measurements,
    Outcome,
    OutOfTimeError,
    Policy,
    Schedule,
)
from hil.policies.tracking.aim import gain_change, lead_s, rounds_worth_sending
from hil.policies.tracking.evidence import Evidence, History
from hil.policies.tracking.particles import PARTICLES, Cloud, Motion
from hil.routes.route_map import RouteMap

_MOST_PREDICTED_BEAMS = 4096
_MOST_SLOTS = 8
_NEW_PATH, _NEW_PATH_UNMAPPED, _NEW_PATH_AT_START = 0.03, 0.1, 0.9
"""e: as a rule; where the prior knows more than the route map; and as a drive with no positions begins."""
_ANY_BEAM = 0.01
_RESTART_INTERVALS = 300
"""After a longer pause, the particles start afresh."""
_LOW_ENERGY, _ODDS_BOOST = 5.0, 0.5
"""The offset's heavy tails and e let the filter recover, but make its confidence too low until pilots
outweigh them. So after pilots of energy E, the odds are multiplied by 1 + 0.5 / (1 + (E / 5)^2)."""


class _State(NamedTuple):
    """The filter's state after an alignment, and that alignment's prior."""

    cloud: Cloud
    level: Floats
    raw_prior: Floats


class _Forecast(NamedTuple):
    """The filter's state before an alignment's pilots."""

    cloud: Cloud
    level: Floats
    """(L,) as in `Evidence`."""
    counts: Ints
    """(P,) the particles on each prototype."""
    weight: float
    """Of one particle."""
    new_paths: Floats
    """(B,) the weight of a new path on each beam."""
    weighed: dict[object, tuple[Floats, Floats, Floats]]
    """Caches the latest result of `_weigh`, which `align` and `learn` both need."""


class Track(Policy):
    """Carries the GPS offset, the SNR and any blockage from one alignment of a drive to the next.

    An alignment takes at most `rounds` rounds, and fewer if time is short. It ends early once the chosen beam
    is the best with the probability `confidence`, or is expected to give `gain`. A subclass may add rounds of
    its own: `learn` uses their slots on narrow beams, and skips those on wide beams.

    With `aim`, which is the default for a UE that moves, an alignment with a deadline serves the data that
    follows it: it sends only the rounds that repay their time, and chooses for where the UE will then be.
    """

    learns = follows_drives = True
    ranks_by_prior = True

    def __init__(
        self,
        conditions: Conditions,
        rounds: int = 4,
        confidence: float | None = None,
        gain: float | None = None,
        aim: bool | None = None,
    ) -> None:
        super().__init__(conditions)
        if rounds < 1:
            raise InputError(f"The option rounds is {rounds}. Give at least 1.")
        for name, target in (("confidence", confidence), ("gain", gain)):
            if target is not None and not 0 < target <= 1:
                raise InputError(f"The option {name} is {target}. Give a fraction above 0, such as 0.9.")
        self._most_rounds, self._confidence, self._gain = min(rounds, conditions.budget), confidence, gain
        self._aims, self._told_to_aim = conditions.moving if aim is None else aim, aim
        self._routes = _routes_for(conditions)
        self._motion = Motion(self._routes)
        self._likelihood = Likelihood(
            conditions.snr_spread_db, conditions.subcarriers, FromPowerProfiles.trusted_energy
        )
        self._evidence = Evidence(conditions, self._routes.prototypes, self._likelihood)
        self._pacing = Pacing(
            self._likelihood, coherent=conditions.adds_in_phase, feedback=conditions.feedback
        )
        self._carried: _State | None = None
        self._latest: tuple[object, _Forecast] | None = None

    def align(self, belief: Belief) -> Alignment:
        conditions, forecast = self.conditions, self._forecast(belief, belief.raw_prior)
        snr = self._nominal(belief.snr_db) * self._evidence.likeliest_ratio(forecast.level)
        pacing, (left, most_rounds) = self._pacing, fitting(belief.time, conditions.budget, self._most_rounds)
        if self._told_to_aim and belief.time is None:
            raise InputError(
                "The option aim needs to know how long a beam is held. Set period_s, or remove it."
            )
        if self._aims and belief.time:
            most_rounds = min(most_rounds, rounds_worth_sending(belief.time))
        scanned = min(pacing.scanned_beams(snr, left), left // 2, conditions.codebook.beams)
        hypotheses = self._hypotheses(forecast, min(max(IN_PLAY, scanned), conditions.codebook.beams))
        posterior = open_posterior(
            hypotheses, self._likelihood, snr, conditions, coherent=conditions.adds_in_phase
        )
        rounds = pacing.rounds(snr, left, most_rounds)
        # With a target, a scan would spend half of the budget before the first chance to stop.
        scan_at = min(rounds - 1, self._confidence is not None or self._gain is not None)
        history: list[tuple[Schedule, Measurement]] = []
        for number in range(rounds):
            pilots = -(-left // (rounds - number))
            if scanned and number == scan_at and left >= scanned:
                each = max(pilots, left // 2) // scanned or 1
                places, repetitions = np.arange(scanned), np.full(scanned, each)
            else:
                planned, counts = pacing.next_round(posterior, snr, pilots, left, _MOST_SLOTS)
                places, repetitions = planned[counts > 0], counts[counts > 0]
            left -= int(repetitions.sum())
            schedule = Schedule(tuple(hypotheses.beams[0, places].tolist()), tuple(repetitions.tolist()))
            try:
                measured = yield schedule
            except OutOfTimeError:
                break
            history.append((schedule, measured))
            if isinstance(measured, BeamReport):
                posterior.take_in(places[None], repetitions[None], cast(Measurements, measured.rows(None)))
            else:
                noise = None if measured.slot_noise is None else measured.slot_noise[None]
                posterior.update(places[None], repetitions[None], measured.averages[None], noise)
            if not left or (self._gain is not None and _expected_gains(posterior).max() >= self._gain):
                break
            if self._confidence is not None:
                decision = self._decide(posterior, hypotheses, forecast, history, belief)
                if (decision.confidence or 0.0) >= self._confidence:
                    return decision
        return self._decide(posterior, hypotheses, forecast, history, belief)

    def learn(self, outcome: Outcome) -> None:
        raw_prior = outcome.raw_prior
        assert raw_prior is not None
        forecast = self._forecast(outcome, raw_prior)
        likelihoods, _, level = self._weigh(forecast, outcome.rounds, outcome.snr_db)
        self._carried, self._latest = _State(self._resampled(forecast, likelihoods), level, raw_prior), None

    def _resampled(self, forecast: _Forecast, likelihoods: Floats) -> Cloud:
        motion = self._motion
        weights = [
            likelihoods[forecast.cloud.states[0]] * forecast.weight,
            likelihoods[motion.usual_profiles] * forecast.new_paths,
        ]
        return motion.resample(forecast.cloud, np.concatenate(weights))

    def _decide(
        self,
        posterior: Posterior,
        hypotheses: Hypotheses,
        forecast: _Forecast,
        history: History,
        belief: Belief,
    ) -> Decision:
        """The confidence is the mean of two posteriors. That over the few hypotheses is overconfident in near
        ties at a high SNR, and that over the particles is underconfident of a clear winner."""
        snr_db = belief.snr_db
        decided, (likelihoods, chances, _) = posterior.decide(), self._weigh(forecast, history, snr_db)
        assert decided.confidence is not None and decided.ranking is not None
        beam, own = decided.beams[0], decided.confidence[0]
        pilots = sum(sum(schedule.repetitions) for schedule, _ in history)
        if self._aims and belief.time:
            beams, cloud = hypotheses.beams[0], self._resampled(forecast, likelihoods)
            ahead_s = lead_s(belief.time, len(history), pilots)
            gains, held = _expected_gains(posterior), beams.tolist().index(beam)
            # A beam that measured weak is passed over by `decide`, whatever the hypotheses expect of it.
            gains = np.where(gains > gains[held], 0.0, gains)
            place = int((gains + gain_change(self._motion, self._routes, cloud, ahead_s, beams)).argmax())
            if place != held:
                beam, own = beams[place], posterior.moments().chances[0, place]
        confidence = min((own + chances[beam]) / 2, 1)
        ratio = self._nominal(snr_db) * pilots / _LOW_ENERGY
        raised = confidence * (1 + _ODDS_BOOST / (1 + ratio * ratio))
        return Decision(beam, raised / (raised + (1 - confidence)), decided.ranking[0].tolist())

    def _weigh(self, forecast: _Forecast, history: History, snr_db: float) -> tuple[Floats, Floats, Floats]:
        """The likelihood of each prototype (P,), the posterior of each beam (B,), and that of the level."""
        key = snr_db, tuple((schedule, _contents(measured)) for schedule, measured in history)
        if key not in forecast.weighed:
            motion, chances = self._motion, forecast.counts.astype(np.float64) * forecast.weight
            chances[motion.usual_profiles] += forecast.new_paths
            (profiles,) = chances.nonzero()
            snr, chances, likelihoods = self._nominal(snr_db), chances[profiles], np.zeros(len(chances))
            found, level = self._evidence.weigh(history, snr, forecast.level, profiles, chances)
            likelihoods[profiles], by_beam = found, np.bincount(motion.labels[profiles], found * chances)
            forecast.weighed.clear()
            forecast.weighed[key] = likelihoods, by_beam / np.add.accumulate(by_beam)[-1], level
        return forecast.weighed[key]

    def _forecast(self, report: Belief | Outcome, raw_prior: Floats) -> _Forecast:
        """The prediction step. `learn` reuses the result of `align`, or repeats it when a run resumes."""
        key = report.features.tobytes(), report.situation, raw_prior.tobytes()
        if self._latest is not None and self._latest[0] == key:
            return self._latest[1]
        motion, routes, accuracy_m = self._motion, self._routes, report.accuracy_m or 0.0
        if routes.survey and self.conditions.profiles:
            self.conditions.profiles.check_features(len(report.features))
        unmapped = len(report.features) > 2 or (routes.survey is None and routes.successors is None)
        share = _NEW_PATH_UNMAPPED if unmapped else _NEW_PATH
        carried, intervals = None if report.new_drive else self._carried, motion.intervals(report.elapsed_s)
        level = self._evidence.predict(carried.level, intervals) if carried else self._evidence.start
        if carried is None or intervals > _RESTART_INTERVALS:
            cloud = motion.start(report.features, accuracy_m)
            share = _NEW_PATH_AT_START if routes.survey is None else share
        else:
            cloud = motion.predict(carried.cloud, report.features, intervals, accuracy_m)
            if unmapped and routes.survey is None:
                # Successive priors share their errors, so weigh by prior / (last prior)^(3/4).
                root = np.sqrt(carried.raw_prior + _ANY_BEAM)
                change = (raw_prior + _ANY_BEAM) / (root * np.sqrt(root))
                cloud = motion.resample(cloud, change[motion.labels[cloud.states[0]]])
        counts = np.bincount(cloud.states[0], minlength=len(routes.prototypes))
        new_paths = raw_prior * ((share - _ANY_BEAM) / np.add.accumulate(raw_prior)[-1])
        new_paths += _ANY_BEAM / len(raw_prior)
        self._latest = key, _Forecast(cloud, level, counts, (1 - share) / PARTICLES, new_paths, {})
        return self._latest[1]

    def _hypotheses(self, forecast: _Forecast, width: int) -> Hypotheses:
        starts, cumulative = self._motion.starts, np.zeros((1, len(forecast.counts) + 1), dtype=np.int64)
        # Every prototype keeps a little weight, for the beams that no particle is on.
        np.add.accumulate((forecast.counts << 16) + 1, out=cumulative[0, 1:])
        chances = np.add.reduceat(forecast.counts, starts[:-1]) * forecast.weight + forecast.new_paths
        return Hypotheses(*from_prototypes(self._routes.prototypes, starts, cumulative, chances[None], width))

    def _nominal(self, snr_db: float) -> float:
        return snr_ratio(snr_db) * self.conditions.subcarriers


def _contents(measured: Measurement) -> tuple[bytes, bytes | None]:
    first, second = (
        (measured.slots, measured.rsrp_db)
        if isinstance(measured, BeamReport)
        else (measured.averages, measured.slot_noise)
    )
    return first.tobytes(), None if second is None else second.tobytes()


def _expected_gains(posterior: Posterior) -> Floats:
    """(G,) of each beam in play."""
    moments = posterior.moments()
    return np.asarray(np.add.accumulate(moments.chances[0, :, None] * moments.gains[0])[-1])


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
