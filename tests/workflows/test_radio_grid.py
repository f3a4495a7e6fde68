"""The grid on radios, with a host's clock and a radio's that the test drives."""

from types import SimpleNamespace

import numpy as np
import pytest

from hil.engine.timing import RoundTimes
from hil.experiment.resolution import resolve
from hil.phy.sync.readings import ClockReading
from hil.policies.interface import Schedule
from hil.roles.period import RadioGrid

MS = 1_000_000


class Bench:
    def __init__(self, period_s, ppm=None):
        self.ns, self.epoch, self.ppm, self.pings, self.oversleep_ns = 5000 * MS, 0, ppm, [], 0
        self.jump_ns = 0
        setup = resolve("four-locations", overrides={"period_s": period_s})
        sync = None if ppm is None else SimpleNamespace(ends=self, foreseen_beacon=lambda: 0)
        client = SimpleNamespace(sync=sync, peers=self)
        self.grid = RadioGrid(setup, RoundTimes.of(setup.pipeline), client, None, lambda: self.ns, self.sleep)

    @property
    def radio_ns(self):
        return round(self.ns * (1 + self.ppm / 1e6)) - 7777 * MS * self.epoch + self.jump_ns

    def sleep(self, seconds):
        self.ns += round(seconds * 1e9) + self.oversleep_ns
        self.oversleep_ns = 0

    def keep_alive(self):
        self.pings.append(self.ns)

    def read_clock(self, side, trial):
        self.ns += MS // 10
        reading = ClockReading(self.radio_ns, self.epoch)
        self.ns += MS // 10
        return reading

    def trial(self, takes_ms):
        self.grid.begin(0)
        began = self.ns
        self.grid.tell()
        self.ns += round(takes_ms * MS)
        self.grid.held()
        return self.grid.finish() | {"began": began}


def test_overruns_and_oversleeping_are_counted_and_leave_the_grid():
    bench = Bench(0.02)
    rows = [bench.trial(ms) for ms in (5, 47, 21, 5)]
    bench.oversleep_ns = 45 * MS
    rows += [bench.trial(5), bench.trial(5)]
    assert [(row["began"] - 5000 * MS) / MS for row in rows] == [0, 20, 80, 101, 165, 180]
    assert [row["skipped"] for row in rows] == [0, 0, 2, 0, 2, 0]
    assert [row["late"] for row in rows] == [False, True, True, False, False, False]


def test_the_grid_keeps_the_radios_time_and_outlasts_its_reset():
    bench = Bench(0.5, ppm=200)
    began = np.array([bench.trial(1)["began"] for _ in range(200)])
    on_radio = (began - began[0]) * (1 + 200e-6)  # by the end, the host is 20 ms behind
    assert np.abs(on_radio - 500 * MS * np.arange(200)).max() < 0.6 * MS
    bench.epoch = 1
    assert [bench.trial(1)["instant"] for _ in range(5)] == [200, 201, 202, 203, 204]


@pytest.mark.parametrize("jump_s", [-3600, -1, 1, 3600])
def test_a_jump_of_the_radios_time_neither_holds_up_the_grid_nor_skips_instants(jump_s):
    bench = Bench(0.25, ppm=0)
    rows = [bench.trial(1) for _ in range(6)]
    bench.jump_ns = jump_s * 1000 * MS
    rows += [bench.trial(1) for _ in range(12)]
    assert [row["instant"] for row in rows] == list(range(18))
    assert np.diff([row["began"] for row in rows]) == pytest.approx(250 * MS, abs=MS)


def test_the_roles_hear_from_the_controller_throughout_a_long_period():
    bench = Bench(30)
    first, second = bench.trial(1), bench.trial(1)
    assert np.diff([first["began"], *bench.pings, second["began"]]).max() < 500 * MS


def test_the_cost_of_a_round_is_measured_and_one_stall_does_not_move_it():
    bench = Bench(0.02)
    grid = bench.grid
    for cost_ms in (6, 6, 6, 90, 6, 6):
        grid.begin(0)
        grid.tell()
        bench.ns += cost_ms * MS + 1_088_000
        grid.sent([64], 1)
        grid.held()
        grid.finish()
    grid.begin(0)
    told = grid.tell()
    assert told.round_s == pytest.approx(0.007024) and told.rounds(256) == 2
    bench.ns += 12 * MS
    assert grid.admit(Schedule([0], [64]))
    bench.ns += MS
    assert not grid.admit(Schedule([0], [64]))


def test_a_policy_that_fills_its_time_is_told_less_until_it_is_seldom_late():
    bench, jitter_ms, late = Bench(0.02), np.random.default_rng(0).exponential(0.6, 5000), []
    for extra_ms in jitter_ms:
        bench.grid.begin(0)
        bench.ns += round(max(bench.grid.tell().left_s * 1e3 - 1 + extra_ms, 0) * MS)
        bench.grid._lap_ns()  # the rounds took that time, not the hold
        bench.grid.held()
        late.append(bench.grid.finish()["late"])
    assert np.mean(jitter_ms > 1) > 0.15 and np.mean(late) < 0.004
    bench.grid.begin(0)
    assert 0.0145 < bench.grid.tell().left_s < 0.018
