"""The controller: one trial, from the UE's position to the row that is stored."""

import hashlib
import time
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from msgspec import structs

from hil.engine.alignment import Engine
from hil.engine.ranking import judge, likeliest_beams, strongest_of
from hil.engine.snr_estimate import SnrEstimate
from hil.errors import AttemptError
from hil.link.messages import Report, SamplesWanted
from hil.phy.noise_watch import WATCHED_SAMPLES, HeardRound, NoiseWatch
from hil.phy.sync.synchroniser import Synchroniser
from hil.policies.feedback import feedback_bits
from hil.policies.interface import Belief, Decision, Measurement, Outcome, Policy, Schedule
from hil.roles.drives import DriveClock
from hil.roles.ground_truth import Aligned, Scorer, Truth, air_time_s
from hil.roles.link_meter import LinkMeter
from hil.roles.period import Grid
from hil.roles.role_client import RoleClient
from hil.store.records import STAGES, Detail, DriveMark, Round, TrialRecord


class Stopwatch:
    """Adds the time since its last reading to one of the `STAGES`, or to none."""

    def __init__(self) -> None:
        self._ms = dict.fromkeys(STAGES, 0.0)
        self._last = time.perf_counter()

    def lap(self, stage: str | None) -> None:
        last, self._last = self._last, time.perf_counter()
        if stage:
            self._ms[stage] += 1e3 * (self._last - last)

    def columns(self) -> dict[str, Any]:
        return {f"{stage}_ms": ms for stage, ms in self._ms.items()}


@dataclass(frozen=True)
class Trial:
    row: TrialRecord
    detail: Detail
    reports: list[Report] = field(default_factory=list)
    """One for each round, with its samples if they are recorded."""
    problem: str = ""
    """What went wrong, if the trial failed."""
    lost: range = range(0)
    """Trials up to this one in which time and frequency turn out not to have been locked."""


class Controller:
    def __init__(
        self,
        engine: Engine,
        client: RoleClient,
        scorer: Scorer,
        *,
        snr_db: float,
        record_iq: bool = False,
        drives: DriveClock | None = None,
        estimate: SnrEstimate | None = None,
        noise: NoiseWatch | None = None,
        grid: Grid | None = None,
        meter: LinkMeter | None = None,
    ) -> None:
        """The policy is told the `estimate` if there is one, and otherwise `snr_db`."""
        self._engine, self._client, self._scorer, self._record_iq = engine, client, scorer, record_iq
        self._drives, self._snr_db, self._estimate = drives, snr_db, estimate
        self._noise, self._grid, self._meter = noise, grid, meter

    def trial(
        self,
        number: int,
        mark: DriveMark | None = None,
        lock: bytes = b"",
        last: bool = False,
        held: int | None = None,
    ) -> Trial:
        """Changes no state until it is over, so a trial that a fault cuts short simply starts again.

        `mark` (the place in the drive), `lock` (the synchroniser's state) and `held` (the beam that carries
        data) are those that the trial before stored.
        """
        retries, sync = self._client.retries, self._client.sync

        def steps() -> Trial:
            if sync:
                sync.restore(number, lock, last=last)
            if self._grid:
                self._grid.begin(number)
            return self._align(number, mark, retries)

        try:
            trial = self._client.persist(steps)
        except AttemptError as error:
            digest = hashlib.sha256(f"{number} failed".encode()).hexdigest()
            row = TrialRecord(
                number, error.cause, time.time(), retries=self._client.retries - retries, digest=digest
            )
            trial = Trial(row, Detail(mark=mark), problem=str(error))
        if self._grid:
            held = self._hold_again(held) if trial.problem else trial.row.beam
            row = trial.row._replace(held_beam=held, **self._grid.finish())
            trial = replace(trial, row=self._meter.measured(row) if self._meter else row)
        return _with_sync_cost(trial, sync) if sync else trial

    def _hold_again(self, beam: int | None) -> int | None:
        """A failed alignment leaves the array on the last beam that it probed. None if it stays there."""
        if beam is not None:
            with suppress(AttemptError):
                self._client.persist(lambda: self._client.hold(beam))
                return beam
        return None

    def _align(self, number: int, last: DriveMark | None, retries: int) -> Trial:
        client, grid, watch = self._client, self._grid, Stopwatch()
        rounds: list[Round] = []
        hidden: list[Round] = []
        reports: list[Report] = []
        noise = self._noise if self._noise and self._noise.wants(number) else None

        def probe(schedule: Schedule) -> Measurement:
            watch.lap("decide" if rounds else "plan")
            send_samples: SamplesWanted = self._record_iq
            if noise and not send_samples and _samples_in(reports) < WATCHED_SAMPLES:
                send_samples = "silence"
            report = client.probe(number, len(rounds), schedule, send_samples=send_samples)
            reports.append(report)
            rounds.append(_round(schedule, report))
            if client.hidden:
                hidden.extend(_round(schedule, each) for each in client.hidden)
            if grid:
                grid.sent(schedule.repetitions, 1 + len(client.hidden))
            watch.lap("air")
            return rounds[-1].measurement

        position = client.locate(number)
        watch.lap("locate")
        mark, situation = self._drives.follow(last, position) if self._drives else (None, None)
        snr_db = self._estimate.snr_db if self._estimate else self._snr_db
        belief = self._engine.believe(number, position.features, snr_db, situation)
        if client.sync:
            watch.lap("plan")
            with grid.beacons(client.sync) if grid else nullcontext():
                client.sync.prepare(belief.raw_prior)
            watch.lap("air")
        if grid:
            belief = replace(belief, time=grid.tell())
        outcome = self._engine.align(number, belief, probe, grid.admit if grid else None)
        decision, ended_s = outcome.decision, air_time_s(client)
        watch.lap("decide")
        if client.sync:
            with grid.beacons(client.sync) if grid else nullcontext():
                client.sync.review(belief.raw_prior, decision.beam)
            watch.lap("air")
        client.hold(decision.beam)
        if grid:
            grid.held()
        watch.lap("hold")
        aligned = Aligned(number, outcome, belief, self._engine.policy.conditions, position, ended_s)
        held_s = air_time_s(client)
        truth, swept = self._scorer.truth(client, aligned)
        if grid:
            # In timed frames the age includes any beacon before the hold, which the grid has counted.
            grid.swept(air_time_s(client) - held_s if client.sync else swept.get("reference_age_s", 0.0))
        scores = _score_columns(outcome, belief, truth, self._engine.policy)
        watch.lap(None)  # scoring is no part of an alignment

        known = truth.position_m if truth else None
        x, y = known or position.position
        cost, digest = self._cost(rounds, hidden), _digest(number, rounds, reports, decision)
        detail = _detail(belief, rounds, truth, mark, self._engine.prior.predicted)
        watch.lap("store")
        row = TrialRecord(
            number,
            time_s=time.time(),
            x=x,
            y=y,
            geographic=position.geographic and not known,
            told_snr_db=snr_db,
            beam=decision.beam,
            confidence=decision.confidence,
            retries=client.retries - retries,
            digest=digest,
            drive=mark.number if mark else None,
            new_drive=belief.new_drive if mark else None,
            elapsed_s=belief.elapsed_s,
            accuracy_m=belief.accuracy_m,
            cut_short=outcome.cut_short if grid else None,
            feedback_bits=feedback_bits(outcome.rounds, self._engine.policy.conditions),
            **scores,
            **swept,
            **cost,
            **watch.columns(),
        )
        trial = Trial(row, detail, reports)
        return _with_noise(trial, noise, keep_samples=self._record_iq) if noise else trial

    def _cost(self, rounds: list[Round], hidden: list[Round]) -> dict[str, Any]:
        """`hidden` are the frames that were sent again because of a burst. They took airtime too."""
        pilots = samples = preamble = guard = silence = 0
        locked = None
        for each in rounds + hidden:
            airtime = self._client.modem.airtime(each.repetitions)
            pilots += sum(each.repetitions)
            samples += airtime.pilots
            preamble += airtime.preamble
            guard += airtime.guard + sum(each.pauses)
            silence += airtime.silence
            locked = locked or each.locked
        return {
            "rounds": len(rounds),
            "pilots": pilots,
            "pilot_samples": samples,
            "preamble_samples": preamble,
            "guard_samples": guard,
            "silent_samples": silence,
            "locked": locked,
        }


def _round(schedule: Schedule, report: Report) -> Round:
    return Round(
        schedule.beams,
        schedule.repetitions,
        report.averages,
        report.strongest,
        report.noise_power,
        report.offset_hz,
        report.locked,
        correction=report.correction,
        pauses=report.pauses,
        code=report.code,
        slot_noise=report.slot_noise,
    )


def _samples_in(reports: list[Report]) -> int:
    return sum(len(report.samples) for report in reports) // np.dtype("<c8").itemsize


def _with_noise(trial: Trial, watch: NoiseWatch, *, keep_samples: bool) -> Trial:
    """After the alignment has been timed, of which this is no part."""
    heard = [
        HeardRound(
            np.frombuffer(report.samples, "<c8"),
            each.repetitions,
            report.offset_hz,
            report.noise_power,
            report.slot_noise,
        )
        for each, report in zip(trial.detail.rounds, trial.reports, strict=True)
    ]
    if not keep_samples:
        trial = replace(trial, reports=[structs.replace(report, samples=b"") for report in trial.reports])
    if (sums := watch.study(heard)) is None:
        return trial
    row = trial.row._replace(noise_bursts=sums.bursts, noise_burst_share=sums.burst_samples / sums.samples)
    return replace(trial, row=row, detail=structs.replace(trial.detail, noise=sums))


def _with_sync_cost(trial: Trial, sync: Synchroniser) -> Trial:
    """With the samples that synchronisation took, and its state, whether or not the trial failed."""
    row = trial.row._replace(
        preamble_samples=sync.finder.sent,
        silent_samples=(trial.row.silent_samples or 0) + sync.finder.silence,
        locked=None if trial.problem else trial.row.trial not in sync.lost,
    )
    detail = structs.replace(trial.detail, lock=sync.lock.encode())
    return replace(trial, row=row, detail=detail, lost=sync.lost)


def _score_columns(outcome: Outcome, belief: Belief, truth: Truth | None, policy: Policy) -> dict[str, Any]:
    decision, probed = outcome.decision, {beam for schedule, _ in outcome.rounds for beam in schedule.beams}
    if truth is None:
        return {"beams_probed": len(probed)}
    best = int(truth.gains.argmax() if truth.ranks else np.nanargmax(truth.gains))
    gain = truth.gains.item(decision.beam)
    columns = {
        "beams_probed": len(probed),
        "snr_db": truth.snr_db,
        "best_beam": best,
        "gain": gain,
        "miss": gain < 1,
        "best_probed": best in probed,
    }
    if not truth.ranks:
        return columns
    if policy.ranks_by_prior:
        rest = likeliest_beams(belief.raw_prior[None])[0].tolist()
    else:
        rest = strongest_of(outcome, policy.conditions)
    rank, dba = judge(decision.beam, decision.ranking, rest, best)
    return columns | {"best_rank": rank, "dba": dba, "ranked_by_prior": policy.ranks_by_prior}


def _detail(
    belief: Belief, rounds: list[Round], truth: Truth | None, mark: DriveMark | None, predicted: bytes
) -> Detail:
    (possible,) = belief.prior.nonzero()
    return Detail(
        features=tuple(belief.features.tolist()),
        prior=dict(zip(possible.tolist(), belief.prior[possible].tolist(), strict=True)),
        rounds=tuple(rounds),
        gains=truth.gains.astype("<f4").tobytes() if truth else b"",
        mark=mark,
        predicted=predicted,
    )


def _digest(number: int, rounds: list[Round], reports: list[Report], decision: Decision) -> str:
    parts = [b"%d" % number]
    for each, report in zip(rounds, reports, strict=True):
        parts += f"{each.beams}{each.repetitions}".encode(), report.digest
    return hashlib.sha256(b"%b%d" % (b"".join(parts), decision.beam)).hexdigest()
