"""Whole runs with `sync: timed` and `beacon` while the UE moves."""

import numpy as np
import pytest

from benchmarks.doppler import MOVING_BENCHES, follow
from hil.errors import RunError
from hil.experiment.resolution import resolve
from hil.phy.sync.moving import MovingSynchroniser
from hil.workflows import launch
from hil.workflows.replay import replay
from tests.workflows.test_weak_links import trials_of

pytestmark = pytest.mark.filterwarnings("ignore:The model from drive")

MOVING = {
    "scenario.motion": True,
    "scenario.speed_kmh": 120,
    "period_s": 0.02,
    "waveform.pilot_backoff_db": 0,
}


def run(folder, keys, **options):
    setup = resolve(
        "drive", overrides={**MOVING, **MOVING_BENCHES["one reference"], "policy": "top-4", **keys}
    )
    return launch.run(setup, folder, in_process=True, **options)


@pytest.mark.parametrize(("bench", "scramble"), [("one reference", False), ("beacon", True)])
def test_the_true_shift_is_followed_past_the_mast_and_into_the_next_drive(bench, scramble):
    keys = {"scenario.speed_kmh": 120, "trials": 75, "waveform.scramble": scramble, "snr_spread_db": 0}
    got = follow(MOVING_BENCHES[bench] | keys)
    assert got.drives >= 2 and got.locked > 0.97 and got.loss_db < 0.2


def test_it_is_followed_where_directions_and_positions_say_nothing(monkeypatch):
    build = MovingSynchroniser.__init__

    def blind(self, waveform, ends, directions, **options):
        build(self, waveform, ends, np.zeros_like(directions), **options)

    monkeypatch.setattr(MovingSynchroniser, "__init__", blind)
    monkeypatch.setattr(MovingSynchroniser, "_waypoint", lambda self: None)
    got = follow(
        MOVING_BENCHES["one reference"] | {"scenario.speed_kmh": 60, "trials": 90, "snr_spread_db": 0}
    )
    assert got.locked > 0.97 and got.loss_db < 0.3


def test_a_resumed_run_is_the_same_run_and_replays(tmp_path):
    whole = run(tmp_path / "whole", {"trials": 14}, record_iq=True)
    run(tmp_path / "parts", {"trials": 6})
    assert run(tmp_path / "parts", {"trials": 14}, resume=True).digest == whole.digest
    assert any(
        any(each.correction.shifts_hz)
        for _, detail in trials_of(tmp_path / "whole")
        for each in detail.rounds
    )
    (tmp_path / "whole/run.sqlite").unlink()
    replayed = replay(tmp_path / "whole")
    assert (replayed.same, replayed.same_picks) == (14, replayed.rounds)


def test_a_speed_that_was_not_declared_is_named(tmp_path):
    with pytest.raises(RunError, match=r"faster than 40 km/h, waveform\.max_speed_kmh"):
        run(tmp_path, {"trials": 3, "waveform.max_speed_kmh": 40, "waveform.acquire_s": 0.01})


def test_there_is_no_lock_without_a_transmitter(tmp_path, monkeypatch):
    monkeypatch.setattr("sim_backend.backend._linear", lambda snr_db: 1e-12)
    with pytest.raises(RunError, match="found no beacon"):
        run(tmp_path, {"trials": 5, "waveform.acquire_s": 0.01, "recovery.failed_in_a_row": 3})
    assert not any(row.locked for row, _ in trials_of(tmp_path))
