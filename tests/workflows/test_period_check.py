"""The doctor's jitter and shortest period. No verdict here rests on how fast this machine is."""

from contextlib import nullcontext

import numpy as np
import pytest

import hil as hil_api
from hil.config.host import ROLES, HostSettings
from hil.config.loading import load_profile
from hil.config.waveform import Waveform
from hil.engine.alignment import Engine
from hil.experiment.resolution import resolve
from hil.processes.jitter import wake_up_delays_s
from hil.radio.measurements import strength
from hil.store.records import TrialRecord
from hil.workflows import period_check
from hil.workflows.period_check import CycleTimes
from tests.radio.rig import needs_soapy


class StallingClock:
    """Wakes 0.1 ms late, and 3.5 ms late from its second sleep."""

    def __init__(self):
        self.time_ns, self.late_ns = 0, [100_000, 3_500_000]

    def now_ns(self):
        return self.time_ns

    def sleep_ns(self, duration_ns):
        if duration_ns > 0:
            self.time_ns += duration_ns + (self.late_ns.pop(0) if self.late_ns else 100_000)


def test_a_stall_counts_at_every_wake_up_that_it_covers():
    assert 1e3 * wake_up_delays_s(StallingClock(), 6) == pytest.approx([0.1, 3.5, 2.5, 1.5, 0.5, 0.1])


@pytest.mark.parametrize(("slow", "period_s"), [(1, 0.006), (3, 0.017), (20, 0.051)])
def test_the_period_lets_slow_alignments_cover_one_instant_in_a_hundred(slow, period_s):
    """With margin and jitter a slow one takes 50.5 ms: 9 periods of 6 ms, or 3 of 17 ms."""
    times = CycleTimes(np.array([0.004] * (1000 - slow) + [0.04] * slow), 1)
    assert times.shortest_period_s(jitter_s=0.0005) == period_s


@pytest.mark.parametrize(
    ("period_s", "warned"), [(None, []), (0.021, []), (0.02, ["track"]), (0.005, ["prior-aware", "track"])]
)
def test_a_period_that_is_too_short_for_the_pipeline_s_policy_is_warned_of(monkeypatch, period_s, warned):
    cycles_s = {"prior-aware": 0.004, "track": 0.016, "adaptive": 0.032}
    monkeypatch.setattr(
        period_check, "time_cycles", lambda _, name, *__: CycleTimes(np.full(50, cycles_s[name]), 1)
    )
    setup = resolve("drive", backend="soapy", profile="usrp-timed", overrides={"period_s": period_s})
    warnings = [each for each in period_check.check_periods(setup, 0.0005) if each.status == "warning"]
    assert [each.check for each in warnings] == [f"period of {name}" for name in warned]
    assert not warned or "Raise it to 0.021." in warnings[-1].remedy


@pytest.mark.parametrize(
    ("needs_s", "status", "said"), [(0.007, "ok", "8 ms or"), (1, "warning", "no period")]
)
def test_a_period_is_lengthened_until_a_run_holds_it(monkeypatch, needs_s, status, said):
    def time_cycles(setup, policy, period_s=None):
        return CycleTimes(
            np.full(200, 0.004), 1, acquiring_s=0.4, missed=3 * bool(period_s and period_s < needs_s)
        )

    monkeypatch.setattr(period_check, "time_cycles", time_cycles)
    first = next(period_check.check_periods(resolve(backend="soapy", profile="usrp-timed"), 0.0005))
    assert first.status == status and first.detail.startswith(said)
    assert first.detail.endswith("the first took 0.4 s")


def timed_rows(searches):
    """Alignments of 10 ms, of 20 ms with every 25th's routine beacon, and of 400 ms with a search."""
    rows, now_s, covered = [], 0.0, 0
    for trial in range(203):
        busy_ms, sent = (400, 50_000) if trial in searches else (10, 0) if trial % 25 else (20, 4096)
        now_s += busy_ms / 1e3
        grid = {"busy_ms": busy_ms, "late": busy_ms > 26, "skipped": covered}
        rows.append(TrialRecord(trial, time_s=now_s, rounds=1, preamble_samples=sent, air_ms=400, **grid))
        covered = busy_ms // 26
    return rows


@pytest.mark.parametrize(
    ("searches", "status"), [((), "ok"), ((30, 31, 90), "ok"), (range(101, 121), "warning")]
)
def test_searches_for_the_beacon_are_stated_beside_the_period_and_do_not_move_it(
    monkeypatch, searches, status
):
    def time_cycles(setup, policy, period_s=None):
        pipeline = setup.pipeline.model_copy(update={"period_s": period_s})
        return period_check.cycle_times(timed_rows(searches), pipeline)

    monkeypatch.setattr(period_check, "time_cycles", time_cycles)
    first = next(period_check.check_periods(resolve(backend="soapy", profile="usrp-timed"), 0.0005))
    assert first.status == status and first.detail.startswith("26 ms or longer")
    assert "missed 0 deadlines" in first.detail
    assert f"{2 * len(searches)} in 400 alignments{', of up to 0.4 s' * bool(searches)};" in first.detail


def test_priorities_that_a_run_refuses_fail_the_doctor(monkeypatch):
    monkeypatch.setattr(period_check.scheduling, "scheduled", lambda *_: nullcontext())
    host = HostSettings.model_validate({"controller": {"priority": 5}})
    first = period_check.check_host(host, ROLES, 1)[0][0]
    assert first.status == "failed" and "host.frontend.priority to 5" in first.remedy
    assert [each.status for each in period_check.check_host(host, ["frontend"], 1)[0]] == ["ok"]


def test_with_no_pipeline_the_prior_expects_the_beam_that_the_doctor_heard():
    heard = strength(np.where(np.arange(64) == 20, 1.0, 0.01), 64, Waveform(), 0.0)
    best = period_check.best_beams([heard])
    setup = period_check.stand_in_setup(load_profile("usrp-timed"), False, best)
    with Engine.open(setup.pipeline) as engine:
        assert engine.believe(0, np.array(setup.positions.position), -14).prior[20] > 0.05


@needs_soapy
def test_real_rounds_are_timed_also_for_an_array_with_no_model(monkeypatch):
    monkeypatch.setattr(period_check, "TRIALS", 15)
    monkeypatch.setattr(period_check, "POLICIES", ("prior-aware",))
    setup = period_check.stand_in_setup(load_profile("usrp-gpio", {"array.elements": 8}), True, (3, 0))
    (finding,) = period_check.check_periods(setup, 0.0)
    assert (
        "12 unscored alignments of 1 round " in finding.detail and "no wait for any radio" in finding.detail
    )


@needs_soapy
def test_a_cpu_that_is_not_there_fails_the_check_of_its_role():
    checkup = hil_api.doctor("usrp-gpio", virtual=True, side="ue", overrides={"host.ue.cpus": [8000]})
    last = checkup.checks[-1]
    assert (last.check, last.status) == ("host jitter", "failed") and "--cpuset-cpus" in last.remedy
