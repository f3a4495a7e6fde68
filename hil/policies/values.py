"""What a policy is handed, and what it hands back.

Shapes use T for trials, B for beams, S for the slots of a schedule, K for subcarriers and F for features.
The singular types describe one alignment, and the plural ones a batch of them.
"""

from __future__ import annotations

import hashlib
import math
import operator
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError
from hil.exact.arrays import Bools, Complexes, Floats, Ints
from hil.kernels.constants import RANKED as RANKED
from hil.method import detector

if TYPE_CHECKING:
    from hil.arrays.codebook import Codebook
    from hil.bank.power_profiles import PowerProfileBank
    from hil.method.compression import Line
    from hil.routes.route_map import RouteMap

FeedbackKind = Literal["averages", "rsrp", "index"]


@dataclass(frozen=True)
class Conditions:
    """What a policy is told once, for a whole run."""

    codebook: Codebook
    budget: int
    """Pilots that one alignment may send over all its rounds (the paper's R_sum)."""
    snr_spread_db: float = 0.0
    coherent: bool = True
    """Whether the channel keeps its phase from one round to the next."""
    compress: bool = False
    subcarriers: int = 1
    profiles: PowerProfileBank | None = None
    """What training learnt about where each power profile is seen. A table of priors has none."""
    routes: RouteMap | None = None
    """The same for following a drive."""
    feedback: FeedbackKind = "averages"
    """What the UE sends back. With `rsrp` and `index`, a `BeamReport` stands in for each measurement."""
    moving: bool = False
    """Whether the channel is known to change while a beam is held."""

    @property
    def adds_in_phase(self) -> bool:
        """Whether a policy can add up rounds as amplitudes: the phase must hold, and be fed back."""
        return self.coherent and self.feedback == "averages"


class Situation(NamedTuple):
    """The last fields of `Belief`, for those who pass them on."""

    new_drive: bool = True
    elapsed_s: float | None = None
    accuracy_m: float | None = None


class OutOfTimeError(Exception):
    """Raised at a policy's `yield` if that round would miss the deadline. The round is not sent.

    Catch it and return a decision. Otherwise the strongest beam measured so far is held.
    """


class TimeBudget(NamedTuple):
    """With `period_s`: r rounds with n pilots in all take about r `round_s` + n `pilot_s`."""

    left_s: float
    """For all the rounds of this alignment."""
    round_s: float
    """What a round costs beside its pilots: messages, computation, guards and silence."""
    pilot_s: float

    def rounds(self, pilots: int) -> int:
        """The most rounds over which these pilots can be spread. The first is sent however late it is."""
        spare_s = self.left_s - pilots * self.pilot_s
        return max(1, int(min(spare_s / max(self.round_s, 1e-12), pilots)))

    def pilots(self, budget: int) -> int:
        """As much of the budget as one round can hold.

        If that is under a quarter, all of it: a late decision is then worth more than a guess in time.
        """
        fitting = int(min((self.left_s - self.round_s) / self.pilot_s, budget))
        return fitting if 4 * fitting >= budget else budget


@dataclass(frozen=True)
class Belief:
    """What is known before one alignment."""

    prior: Floats
    """(B,) probability that each beam is the best, quantised, with small values set to 0."""
    raw_prior: Floats
    """(B,) the same before the threshold."""
    snr_db: float
    features: Floats
    """(F,) the side information that the UE reported."""
    new_drive: bool = True
    """False if the alignment before was with the same UE, a moment ago. That takes `--in-order`."""
    elapsed_s: float | None = None
    """The time since that alignment, where it is known."""
    accuracy_m: float | None = None
    """The stated standard deviation of each coordinate of the position, which the prior allows for."""
    random_key: int = 0
    """Stands for the run's seed and the trial."""
    time: TimeBudget | None = None
    """None if there is no deadline."""

    @cached_property
    def rng(self) -> np.random.Generator:
        """This alignment's own generator: the same in a run, a sweep and a replay, on any worker."""
        return np.random.default_rng(self.random_key)

    @property
    def situation(self) -> Situation:
        return Situation(self.new_drive, self.elapsed_s, self.accuracy_m)


@dataclass(frozen=True, init=False)
class Schedule:
    """One round: `repetitions[i]` pilots on `beams[i]`, in order. Every count is at least 1."""

    beams: tuple[int, ...]
    repetitions: tuple[int, ...]
    line: Line | None = None
    """If set, this goes to the UE in place of the counts, and `repetitions` is what it decodes to."""

    def __init__(self, beams: Iterable[int], repetitions: Iterable[int], line: Line | None = None) -> None:
        fields = vars(self)
        fields["beams"] = _plain_integers(beams, "beams")
        fields["repetitions"] = _plain_integers(repetitions, "repetitions")
        fields["line"] = line


def _plain_integers(values: Iterable[int], name: str) -> tuple[int, ...]:
    """Policies compute in numpy, whereas messages and records hold plain numbers."""
    try:
        return tuple(map(operator.index, values))
    except TypeError:
        raise InputError(f"A schedule's {name} must be a list of integers, not {values!r}.") from None


class _Weighed:
    """Two ways to allow for `slot_noise`. Both take the `repetitions` of the schedule."""

    averages: Complexes
    slot_noise: Floats | None

    def effective(self, repetitions: ArrayLike) -> tuple[Floats, Complexes]:
        """For a likelihood: the undisturbed pilots that each slot was worth, and its true average.

        The noise of that average is 1 over those pilots.
        """
        pilots = np.asarray(repetitions, dtype=np.float64)
        if self.slot_noise is None:
            return pilots, self.averages
        return pilots / self.slot_noise, detector.scaled(self.averages, np.sqrt(self.slot_noise))

    def comparable(self, repetitions: ArrayLike) -> Complexes:
        """For ranking: the averages by whose power the UE picks. Weak ones count by the share heard."""
        return detector.comparable(self.averages, self.slot_noise, repetitions)


@dataclass(frozen=True)
class Measurement(_Weighed):
    """The UE's answer to one schedule."""

    averages: Complexes
    """(S, K) mean pilot of each slot, scaled so that the noise of a single pilot has power 1."""
    strongest: int
    """The slot that the UE picked."""
    slot_noise: Floats | None = None
    """(S,) how many times the usual noise each slot met, as when a burst hid part of it. None stands for 1.

    `averages` has been divided by its square root. So the noise of an average is always 1 / repetitions, and
    the slot's SNR is the beam's over `slot_noise`."""


@dataclass(frozen=True)
class Decision:
    """The beam to hold."""

    beam: int
    confidence: float | None = None
    """The policy's probability that this is the best beam, if it has one."""
    ranking: tuple[int, ...] = ()
    """Beams by falling chance of being the best, for the top-K accuracy. Measured power ranks the rest."""

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "beam", operator.index(self.beam))
            if self.confidence is not None:
                object.__setattr__(self, "confidence", float(self.confidence))
        except (TypeError, ValueError):
            raise InputError(f"{self} needs an integer beam, and a number or None as confidence.") from None
        try:
            object.__setattr__(self, "ranking", tuple(map(operator.index, self.ranking)))
        except TypeError:
            raise InputError(f"A decision's ranking must be a list of beams, not {self.ranking!r}.") from None


@dataclass(frozen=True)
class Outcome:
    """A finished alignment, as those that learn see it: no ground truth."""

    trial: int
    features: Floats
    snr_db: float
    rounds: Sequence[tuple[Schedule, Measurement]]
    decision: Decision
    new_drive: bool = True
    elapsed_s: float | None = None
    accuracy_m: float | None = None
    raw_prior: Floats | None = None
    """That of the alignment's belief, for a policy that `follows_drives`."""
    random_key: int = 0
    cut_short: bool = False
    """Whether the policy asked for another round, for which there was no time."""

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator for `learn`, independent of the belief's."""
        return np.random.default_rng([self.random_key, 0, 1])

    @property
    def situation(self) -> Situation:
        return Situation(self.new_drive, self.elapsed_s, self.accuracy_m)


@dataclass(frozen=True)
class Beliefs:
    """`prior` and `raw_prior` are (T, B), `snr_db` is (T,) and `features` (T, F)."""

    prior: Floats
    raw_prior: Floats
    snr_db: Floats
    features: Floats
    new_drive: Bools | None = None
    """(T,) as the next two, which hold NaN for unknown. None stands for the default of `Belief`."""
    elapsed_s: Floats | None = None
    accuracy_m: Floats | None = None
    random_keys: Ints | None = None
    time: TimeBudget | None = None
    """The same for every trial."""

    @cached_property
    def rngs(self) -> list[np.random.Generator]:
        """The `Belief.rng` of each trial. Draw a row's numbers from its own alone."""
        return [np.random.default_rng(self._random_key(index)) for index in range(len(self))]

    def __len__(self) -> int:
        return len(self.prior)

    def row(self, index: int) -> Belief:
        return Belief(
            self.prior[index],
            self.raw_prior[index],
            float(self.snr_db[index]),
            self.features[index],
            self.new_drive is None or bool(self.new_drive[index]),
            _known(self.elapsed_s, index),
            _known(self.accuracy_m, index),
            self._random_key(index),
            self.time,
        )

    def _random_key(self, index: int) -> int:
        return 0 if self.random_keys is None else int(self.random_keys[index])


def first_random_key(seed: int) -> int:
    """The `random_key` of trial 0, to which each trial adds its number. It does not reveal the seed."""
    return int.from_bytes(hashlib.sha256(f"{seed}/policy".encode()).digest()[:8], "little") >> 2


def _known(values: Floats | None, index: int) -> float | None:
    return None if values is None or math.isnan(values[index]) else float(values[index])


@dataclass(frozen=True)
class Schedules:
    """Both (T, S). Unused slots come last, with 0 repetitions and any valid beam.

    A row of zeros belongs to a trial that needs no more rounds.
    """

    beams: Ints
    repetitions: Ints


@dataclass(frozen=True)
class Measurements(_Weighed):
    """`averages` is (T, S, K), with 0 in unused slots, and `strongest` is (T,)."""

    averages: Complexes
    strongest: Ints
    slot_noise: Floats | None = None
    """(T, S) as in `Measurement`, with 1 in unused slots."""


@dataclass(frozen=True)
class Decisions:
    """`beams` and `confidence` are (T,). `ranking` is (T, any), with -1 in unused places."""

    beams: Ints
    confidence: Floats | None = None
    ranking: Ints | None = None


Alignment = Generator[Schedule, Measurement, Decision]
Alignments = Generator[Schedules, Measurements, Decisions]
