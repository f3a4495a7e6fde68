"""The doctor's checks of time: the host's jitter, and the shortest period that a bench holds."""

import math
import re
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hil.config.host import HostSettings
from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.config.positions import PositionSettings
from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.errors import HilError, HilWarning, InputError
from hil.exact.arrays import Bools, Floats
from hil.experiment.resolution import resolve
from hil.phy.sync.synchroniser import check_samples
from hil.prior.model import load_model
from hil.prior.source import array_mismatch
from hil.processes import scheduling
from hil.processes.jitter import wake_up_delays_s
from hil.processes.job import Observer
from hil.radio.clock import HostClock
from hil.radio.findings import Finding
from hil.radio.positions import trials_covered
from hil.radio.world import scenario_dataset
from hil.store.reader import RunStore
from hil.store.records import TrialRecord
from hil.workflows import launch

POLICIES = ("prior-aware", "track", "adaptive")
"""The first takes one round."""
TRIALS = 500
_LONGEST_RUN_S = 4.0
_PATIENCE_S = 120.0
"""On top, for a bench so slow that it has not yet made `_FEWEST` alignments."""
_WARM_UP = 3
"""Alignments that are not timed: they acquire the lock, and fill caches."""
_FEWEST = 10
_HELD = 0.99
"""The share of its deadlines that a run must meet to hold a period."""
_MARGIN = 1.25
"""On the time of each alignment, since a few seconds show the slow ones only roughly."""
_TRIES = 3
_FEW_SEARCHES = 0.05
"""The share of alignments with a search above which the period says little about a run."""
_HELP = "Close other programs, or give the roles host.ROLE.priority and host.ROLE.cpus."


class _TimeIsUpError(Exception):
    pass


@dataclass(frozen=True)
class CycleTimes:
    """Of one policy's ordinary alignments: those with no search for the beacon."""

    cycles_s: Floats
    """From the end of each to the end of the next, or on a grid from its instant to its end."""
    rounds: float
    """The mean in one of them."""
    beacons: Bools | None = None
    """Whether each sent one, as a routine check of the lock."""
    acquiring_s: float | None = None
    """With `sync: timed` or `beacon`, how long the first took, which acquired the lock."""
    missed: int = 0
    """Deadlines, if they ran on a grid."""
    searches_s: tuple[float, ...] = ()
    """The times of the other alignments, which sent more beacon than a routine check does."""

    def shortest_period_s(self, jitter_s: float) -> float:
        """In whole milliseconds. A run on a grid sleeps between alignments, and wakes `jitter_s` late.

        An overrun misses its own deadline and every instant that it covers, so one long stall can weigh
        more than the 99th percentile shows.
        """
        needed_ms = 1e3 * (_MARGIN * self.cycles_s + jitter_s)
        period_ms = math.ceil(_held_within(needed_ms))
        while np.ceil(needed_ms[needed_ms > period_ms] / period_ms).sum() > (1 - _HELD) * len(needed_ms):
            period_ms += 1
        return period_ms / 1e3

    @property
    def held(self) -> bool:
        return self.missed <= (1 - _HELD) * len(self.cycles_s)


def _held_within(times_s: Floats) -> float:
    return float(np.quantile(times_s, _HELD, method="higher"))


def check_host(host: HostSettings, roles: Sequence[str], wake_ups: int) -> tuple[list[Finding], float]:
    """With the worst role's jitter in seconds. Roles with the same settings are measured once."""
    alike: dict[object, list[str]] = {}
    for role in roles:
        alike.setdefault(getattr(host, role), []).append(role)
    findings, worst_s = [], 0.0
    if {"controller", "frontend"} <= set(roles):
        try:
            scheduling.check_frontend_first(host)
        except InputError as error:
            findings.append(_failure("priorities", error))
    for names in alike.values():
        check = "host jitter" if len(alike) == 1 else f"{', '.join(names)} jitter"
        try:
            with scheduling.scheduled(host, names):
                got, late_s = scheduling.granted(), wake_up_delays_s(HostClock(), wake_ups)
        except InputError as error:
            findings.append(_failure(check, error))
            continue
        worst_s = max(worst_s, _held_within(late_s))
        how = f"real-time priority {got['priority']}" if got.get("priority") else "ordinary priority"
        if getattr(host, names[0]).cpus:
            how += f" on CPU {', '.join(map(str, got['cpus']))}"
        detail = (
            f"at {how}, {wake_ups} wake-ups were late by {1e3 * np.median(late_s):.2f} ms at the median, "
            f"{1e3 * _held_within(late_s):.2f} ms at the 99th percentile and "
            f"{1e3 * late_s.max():.2f} ms at most"
        )
        findings.append(Finding(check, "ok", detail))
    return findings, worst_s


def _failure(check: str, error: InputError) -> Finding:
    detail, _, remedy = str(error).partition(". ")
    return Finding(check, "failed", f"{detail}.", remedy)


def best_beams(findings: Sequence[Finding]) -> tuple[int, int]:
    """The base station's and the UE's, as the other checks have named them, or else 0."""
    said = {each.check: re.search(r"beam (\d+) is the best", each.detail) for each in findings}
    beam, ue_beam = (int(found[1]) if (found := said.get(check)) else 0 for check in ("link", "ue beams"))
    return beam, ue_beam


def stand_in_setup(profile: Profile, virtual: bool, best: tuple[int, int]) -> Setup:
    """For a bench with no pipeline: the default one, with a prior that expects the `best` beams.

    Under a prior that looked elsewhere, the time would go into finding the beacon again.
    """
    on_bench = partial(resolve, backend="soapy", virtual=virtual)
    profile = profile.model_copy(update={"positions": PositionSettings()})
    with warnings.catch_warnings(action="ignore", category=HilWarning):
        pipeline = on_bench(profile=profile).pipeline
        codebook = pipeline.codebook()
        beam = best[0] + best[1] * codebook.base_station.beams
        if pipeline.prior.model and not array_mismatch(load_model(pipeline.prior.model), pipeline):
            street = scenario_dataset(pipeline)
            if len(places := street.positions[street.best_beams(codebook) == beam]):
                place = {"profile.positions.position": places[len(places) // 2].tolist()}
                return on_bench(profile=profile, overrides=place)
        near = range(max(beam - 2, 0), min(beam + 3, codebook.beams))
        table = [{"position": [0, 0], "beams": dict.fromkeys(near, 1 / len(near))}]
        return on_bench(profile=profile, overrides={"prior.model": None, "prior.table": table})


def check_periods(setup: Setup, jitter_s: float) -> Iterator[Finding]:
    """One finding for each of `POLICIES`, and for the pipeline's own policy."""
    for policy in dict.fromkeys((*POLICIES, setup.pipeline.policy)):
        check = f"period of {policy}"
        try:
            times = time_cycles(setup, policy)
            period_s = times.shortest_period_s(jitter_s)
            # A virtual bench's grid is in simulated time, which no host can miss.
            period_s, tried = (period_s, None) if setup.virtual else _tried_out(setup, policy, period_s)
        except HilError as error:
            yield Finding(check, "skipped", f"it could not be measured: {error}")
            continue
        detail = (
            f"{1e3 * period_s:.0f} ms or longer: {len(times.cycles_s)} unscored alignments of "
            f"{times.rounds:.3g} round{'s' * (times.rounds != 1)} took "
            f"{1e3 * np.median(times.cycles_s):.1f} ms at the median "
            f"and {1e3 * _held_within(times.cycles_s):.1f} ms at the 99th percentile"
        )
        if times.beacons is not None and 0 < times.beacons.mean() < 1:
            detail += f"; {1e3 * _held_within(times.cycles_s[~times.beacons]):.1f} ms in those with no beacon"
        if tried:
            detail += f"; a run at that period missed {tried.missed} deadlines in {len(tried.cycles_s)}"
        else:
            detail += " (virtual: this host's computing and simulating alone, with no wait for any radio)"
        wanted_s = setup.pipeline.period_s
        runs = [times, tried] if tried else [times]
        searches_s = [each for run in runs for each in run.searches_s]
        alignments = len(searches_s) + sum(len(run.cycles_s) for run in runs)
        if times.acquiring_s:
            detail += (
                f". Searches for the beacon are left out, and miss the deadlines that they cover: "
                f"{len(searches_s)} in {alignments} alignments"
                + (f", of up to {max(searches_s):.2g} s" if searches_s else "")
                + f"; at the start, the first took {times.acquiring_s:.2g} s"
            )
        if tried and not tried.held:
            yield Finding(check, "warning", f"no period was held, not even {detail}", _HELP)
        # Any policy needs the one round of the first.
        elif wanted_s and wanted_s < period_s and policy in (POLICIES[0], setup.pipeline.policy):
            remedy = (
                f"period_s is {wanted_s:g}, so expect missed deadlines or fewer rounds. Raise it to "
                f"{period_s:g}. {_HELP}"
            )
            yield Finding(check, "warning", detail, remedy)
        elif len(searches_s) > _FEW_SEARCHES * alignments:
            remedy = "Strengthen the link, or name a --pipeline whose prior expects the beam that is heard."
            yield Finding(check, "warning", detail, remedy)
        else:
            yield Finding(check, "ok", detail)


def _tried_out(setup: Setup, policy: str, period_s: float) -> tuple[float, CycleTimes]:
    """Lengthens the period until a run holds it: with pauses between alignments, more beacons fall due."""
    tried = time_cycles(setup, policy, period_s)
    for _ in range(_TRIES - 1):
        if not tried.held:
            period_s = max(tried.shortest_period_s(0.0), math.ceil(1e3 * _MARGIN * period_s) / 1e3)
            tried = time_cycles(setup, policy, period_s)
    return period_s, tried


def time_cycles(setup: Setup, policy: str, period_s: float | None = None) -> CycleTimes:
    """From a short run like any other, with its three processes and its store."""
    keys: dict[str, object] = {
        "policy": policy,
        "period_s": period_s,
        "scoring.method": "none",
        "trials": TRIALS,
    }
    assert setup.profile is not None
    profile = revise(setup.profile, {"positions.prompt": False})
    if setup.positions:
        keys["in_order"] = setup.pipeline.in_order or policy == "track"  # or it starts from nothing each time
        keys["trials"] = min(TRIALS, trials_covered(setup.positions) or TRIALS)
    deadline = math.inf

    def stop_in_time(done: int, *_: object) -> None:
        nonlocal deadline
        deadline = min(deadline, time.monotonic() + _LONGEST_RUN_S)
        if time.monotonic() > deadline + (0 if done > _WARM_UP + _FEWEST else _PATIENCE_S):
            raise _TimeIsUpError

    with (
        tempfile.TemporaryDirectory(prefix="hil-") as scratch,
        warnings.catch_warnings(action="ignore", category=HilWarning),  # the other checks have given them
    ):
        timed = resolve(
            setup.pipeline, backend="soapy", profile=profile, virtual=setup.virtual, overrides=keys
        )
        out = Path(scratch, "run")
        with (
            launch.open_run(timed, out, resume=False, record_iq=False, observer=Observer()) as job,
            suppress(_TimeIsUpError),
        ):
            launch.carry_out(job, "processes", Observer(stop_in_time))
        with RunStore(out) as store:
            stored = list(store.rows())
    return cycle_times(stored, timed.pipeline)


def cycle_times(stored: Sequence[TrialRecord], pipeline: Pipeline) -> CycleTimes:
    """Searches for the beacon are set apart, since a few seconds catch one only by chance."""
    rows = stored[_WARM_UP:]
    sent, searched = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
    if pipeline.waveform.scheduled:
        sent = np.array([row.preamble_samples or 0 for row in rows])
        searched = sent >= check_samples(pipeline.waveform, pipeline.snr_db, pipeline.budget)
    ordinary = [row for row, search in zip(rows, searched, strict=True) if not search]
    rounds = [row.rounds for row in ordinary if row.rounds is not None]
    if len(rounds) < max(_FEWEST, len(rows) / 2):
        raise InputError(
            f"only {len(rounds)} of {len(rows)} alignments came through without a fault or a search for the "
            "beacon. `hil run` shows why."
        )
    missed = 0
    if pipeline.period_s:
        cycles_s = np.array([row.busy_ms or 0.0 for row in rows]) / 1e3
        # The instants that an alignment covers are stored with the next one.
        covered = np.array([row.skipped or 0 for row in rows[1:]] + [0])
        missed = sum(bool(row.late) for row in ordinary) + int(covered[~searched].sum())
    else:
        cycles_s = np.diff([row.time_s or 0.0 for row in stored[_WARM_UP - 1 :]])
    acquiring_s = (stored[0].air_ms or 0.0) / 1e3 if pipeline.waveform.scheduled else None
    searches_s = tuple(cycles_s[searched].tolist())
    return CycleTimes(
        cycles_s[~searched], float(np.mean(rounds)), sent[~searched] > 0, acquiring_s, missed, searches_s
    )
