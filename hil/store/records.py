"""What is stored of a trial and of each launch of a run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from hil.exact.arrays import Floats
from hil.phy.noise_seen import NoiseSeen
from hil.phy.noise_watch import NoiseSums
from hil.phy.sync.window import Correction
from hil.policies.interface import Decision, Measurement, Outcome, Schedule
from hil.policies.values import Situation
from hil.store.deadlines import Deadlines

_AVERAGE = np.dtype("<c16")

STAGES = ("locate", "plan", "air", "decide", "hold", "store")
"""The parts of an alignment's latency, in order. Each has a column `<stage>_ms`."""


class TrialRecord(NamedTuple):
    """The columns of the table `trials`, and of `hil export`. None is unknown, or does not apply."""

    trial: int
    failure: str | None = None
    """The cause, if the trial failed. It then has no beam and no score."""
    time_s: float | None = None
    """Unix time at which the trial ended."""
    x: float | None = None
    """Metres, or the latitude if `geographic`. The true position where that is known."""
    y: float | None = None
    geographic: bool = False
    told_snr_db: float | None = None
    snr_db: float | None = None
    """The true SNR, or the one that the reference sweep measured."""
    beam: int | None = None
    confidence: float | None = None
    best_beam: int | None = None
    gain: float | None = None
    miss: bool | None = None
    best_probed: bool | None = None
    """Whether the best beam got any pilot. A miss without it is one of selection."""
    rounds: int | None = None
    pilots: int | None = None
    pilot_samples: int | None = None
    preamble_samples: int | None = None
    guard_samples: int | None = None
    silent_samples: int | None = None
    locked: bool | None = None
    """Whether the UE found the preamble of any round. With `sync: timed` or `beacon`: whether the lock held.
    If it did not, the trial is unscored."""
    retries: int = 0
    locate_ms: float | None = None
    plan_ms: float | None = None
    air_ms: float | None = None
    decide_ms: float | None = None
    hold_ms: float | None = None
    store_ms: float | None = None
    digest: str = ""
    # Runs from before a column was added hold None in it. New columns go last.
    best_rank: int | None = None
    """The best beam's place in the ranking, from 1 for the held beam. 6 stands for any place after 5."""
    dba: float | None = None
    beams_probed: int | None = None
    """Distinct beams that got a pilot."""
    drive: int | None = None
    """With `in_order`, the drive's number in the run, from 0."""
    new_drive: bool | None = None
    elapsed_s: float | None = None
    """Since the alignment before, in the same drive."""
    accuracy_m: float | None = None
    """The accuracy of the position that the prior allowed for."""
    ranked_by_prior: bool | None = None
    """Whether the prior continued the ranking behind `best_rank` and `dba`. In 0.2.0 it always did."""
    noise_bursts: int | None = None
    """Bursts of interference in the silence of its frames. None if its noise was not studied."""
    noise_burst_share: float | None = None
    """The share of that silence that they filled."""
    reference: str | None = None
    """What the reference sweep covered: `all beams`, `likely beams`, against which the gain is an upper
    bound, or `left out` by `scoring.every`."""
    reference_age_s: float | None = None
    """From the end of the alignment to the end of that sweep, in the radio's time if frames are timed."""
    reference_drift_beams: float | None = None
    """The beam widths that the UE crossed in that time, by estimate."""

    instant: int | None = None
    """With `period_s`, as the rest: the number of the grid's instant at which the trial began."""
    skipped: int | None = None
    """Instants since the trial before at which none began."""
    late: bool | None = None
    """Whether the next instant came before a beam was held."""
    cut_short: bool | None = None
    """Whether the policy was refused a round for lack of time."""
    held_after_ms: float | None = None
    """From the instant until the beam was held, in the radio's time or in simulated time."""
    busy_ms: float | None = None
    """The same until the trial was over, with its reference sweep."""
    time_left_s: float | None = None
    """This and the next two are the `TimeBudget` that the policy was told."""
    round_s: float | None = None
    pilot_s: float | None = None
    held_beam: int | None = None
    """The beam that then carried data: `beam`, or if the trial failed the one that was held before it."""
    periods: int | None = None
    """The periods that the alignment and that beam filled, by which the next two are weighed."""
    spectral_efficiency: float | None = None
    availability: float | None = None
    feedback_bits: int | None = None
    """What the UE sent back over all rounds."""


class RecordingSpan(msgspec.Struct, frozen=True, array_like=True):
    """Where a round's samples lie in the IQ recording."""

    part: int
    start: int
    count: int
    spans: tuple[tuple[int, int], ...]


class Round(msgspec.Struct, frozen=True, array_like=True):
    beams: tuple[int, ...]
    repetitions: tuple[int, ...]
    averages: bytes
    """Little-endian complex128, slots by subcarriers."""
    strongest: int
    noise_power: float
    offset_hz: float
    locked: bool
    capture: RecordingSpan | None = None
    correction: Correction | None = None
    """With `sync: timed` or `beacon`, what the UE was told of the carrier offset and the noise."""
    pauses: tuple[int, ...] = ()
    """If the frame went out in parts: the samples by which each slot's guard was lengthened."""
    code: int = 0
    """With `waveform.scramble`, the number of the frame's code."""
    slot_noise: tuple[float, ...] = ()
    """The factor by which cleaning left each slot's noise above the floor. Empty if it left none so."""

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.beams, self.repetitions)

    @property
    def measurement(self) -> Measurement:
        averages = np.frombuffer(self.averages, _AVERAGE).reshape(len(self.beams), -1)
        return Measurement(averages, self.strongest, np.array(self.slot_noise) if self.slot_noise else None)


class DriveMark(msgspec.Struct, frozen=True, array_like=True):
    """The drive to which a trial belongs, and its time in it."""

    number: int
    label: int | None
    """What the UE called the drive."""
    time_s: float | None


class Detail(msgspec.Struct, frozen=True, array_like=True):
    """The rest of a trial, stored as MessagePack in the column `detail`."""

    features: tuple[float, ...] = ()
    prior: dict[int, float] = {}
    """The beams whose prior was not 0."""
    rounds: tuple[Round, ...] = ()
    gains: bytes = b""
    """Little-endian float32 for each beam, NaN if it was not swept; empty if the trial is unscored."""
    memory: bytes = b""
    """Empty. Releases 0.1.0 and 0.2.0 kept their SNR estimator's state here, which nothing reads."""
    mark: DriveMark | None = None
    """Of this trial or, if it failed, of the latest that did not."""
    lock: bytes = b""
    """With `sync: timed` or `beacon`, the state of the synchroniser after this trial."""
    noise: NoiseSums | None = None
    """What the silence of its frames held, if that was studied."""
    predicted: bytes = b""
    """What a user's predictor said: little-endian uint32 for each beam, in steps of 1e-9."""

    @property
    def beam_gains(self) -> Floats | None:
        return np.frombuffer(self.gains, dtype="<f4").astype(np.float64) if self.gains else None


def outcome_of(row: TrialRecord, detail: Detail) -> Outcome:
    """A trial that did not fail, as priors and policies learn from it."""
    assert row.beam is not None and row.told_snr_db is not None
    rounds = [(each.schedule, each.measurement) for each in detail.rounds]
    decision = Decision(row.beam, row.confidence)
    situation = Situation(row.new_drive is None or bool(row.new_drive), row.elapsed_s, row.accuracy_m)
    features, snr_db = np.array(detail.features), row.told_snr_db
    return Outcome(row.trial, features, snr_db, rounds, decision, *situation, cut_short=bool(row.cut_short))


class Launch(msgspec.Struct):
    """One launch of a run, from its start or a resumption to its end. The table `sittings` holds them."""

    started: str
    versions: dict[str, str]
    devices: dict[str, Any] = {}
    """What each role's backend said of its hardware."""
    status: str = "running"
    """`done`, `interrupted` or `failed`. Read back, one that never ended is `running` or `killed`."""
    ended: str | None = None
    message: str = ""
    faults: dict[str, int] = {}
    """Retries, rejoins and dropped messages, by cause."""
    warnings: list[str] = []
    lost: dict[str, str] = {}
    """The roles that the controller is waiting for, each with what it last saw of it."""
    losses: dict[str, int] = {}
    """How often each role fell silent or restarted."""
    noise: NoiseSeen | None = None
    """Of the whole run so far, earlier launches included."""
    deadlines: Deadlines | None = None
    """The same, with `period_s`."""


def latest_noise(launches: Sequence[Launch]) -> NoiseSeen | None:
    return next((launch.noise for launch in reversed(launches) if launch.noise), None)


# Their names in release 0.1.0.
Row = TrialRecord
Sitting = Launch
