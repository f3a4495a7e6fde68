"""`sync: timed` and `beacon` on the virtual radio, and what the doctor says of them."""

import re
from unittest import mock

import numpy as np
import pytest

from hil.config.loading import load_profile
from hil.errors import InputError, RunError
from hil.experiment.resolution import resolve
from hil.radio.clock_checks import coherent_parts
from hil.radio.doctor import examine
from hil.workflows import launch
from hil.workflows.replay import replay
from tests.radio.rig import needs_soapy
from tests.workflows.test_weak_links import snr_kept, trials_of

pytestmark = needs_soapy

GPS = {f"profile.{side}.{key}_source": "gpsdo" for side in ("frontend", "ue") for key in ("clock", "time")}


def run(folder, profile, trials, keys=None, **options):
    overrides = {"trials": trials, "waveform.pilot_backoff_db": 0, **(keys or {})}
    setup = resolve("street", backend="soapy", profile=profile, virtual=True, overrides=overrides)
    return launch.run(setup, folder, in_process=True, **options)


@pytest.mark.parametrize(
    ("profile", "keys"),
    [
        ("usrp-timed", {}),
        ("usrp-timed", {**GPS, "profile.virtual.offset_ppm": 0, "waveform.max_offset_ppm": 0.01}),
        ("usrp-beacon", {"profile.virtual.clocks.interval_s": 3}),
        ("usrp-beacon", {"profile.steering.settle_s": 1e-3}),  # too slow for a guard, so slot by slot
        ("usrp-beacon", {"profile.virtual.faults": dict.fromkeys(("overflow", "late-burst", "gap"), 0.04)}),
        ("usrp-single", {"waveform.sync": "timed"}),
    ],
)
def test_the_pilots_keep_their_power(tmp_path, profile, keys):
    summary = run(tmp_path / "run", profile, 60, {"snr_db": -6, **keys})
    assert (summary.failed, summary.scored) == (0, 60)
    assert bool(summary.faults) == ("profile.virtual.faults" in keys)
    assert snr_kept(trials_of(tmp_path / "run")) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("profile", ["usrp-timed", "usrp-beacon"])
def test_radios_that_were_opened_again_are_acquired_again_and_the_run_replays(tmp_path, profile):
    run(tmp_path / "run", profile, 6, record_iq=True)
    summary = run(tmp_path / "run", profile, 12, resume=True)
    rows = [row for row, _ in trials_of(tmp_path / "run")]
    assert summary.scored == 12 and rows[6].preamble_samples > 0 == rows[4].preamble_samples
    assert replay(tmp_path / "run").same_picks == 12


@pytest.mark.parametrize(
    ("keys", "error", "said"),
    [
        ({"profile.virtual.pps": False}, RunError, r"PPS does not reach.*cable.*frontend\.time_source"),
        ({"profile.virtual.reference": False}, RunError, r"does not lock.*cable"),
        ({"profile.virtual.clocks": {"jump_at_trial": 2, "jump_s": -1}}, RunError, "1 s apart"),
        ({"profile.ue.clock_source": None, "trials": 60}, RunError, "10 MHz cables"),
        ({"profile.ue.time_source": "extrenal"}, RunError, "Choose from: internal, external, gpsdo"),
        ({"profile.ue.time_source": None}, InputError, r"ue\.time_source is unset"),
        ({"profile.ue.device": "driver=plutosdr"}, InputError, "no hardware time"),
        ({"profile.ue.device": "driver=lime"}, InputError, "starts again with its receive stream"),
    ],
)
def test_a_bench_without_common_time_is_refused_by_name(tmp_path, keys, error, said):
    with pytest.raises(error, match=said):
        run(tmp_path / "run", "usrp-timed", 5, keys)


def findings(profile, **keys):
    clocks = {f"virtual.clocks.{key}": value for key, value in keys.items()}
    loaded = load_profile(profile, clocks | {"virtual.link_snr_db": -14})
    with mock.patch("hil.radio.doctor.SteeringChecks.lines", return_value=()):  # they have their own tests
        return {finding.check: finding for finding in examine(loaded, virtual=True)}


def test_the_doctor_measures_the_drift_that_was_set():
    found = findings("usrp-beacon", oscillator="ocxo", drift_ppb_per_s=-4)
    assert {finding.status for finding in found.values()} == {"ok"}
    drift_hz, skew_ppm = re.search(r"by (\S+) .* are (\S+) ppm", found["drift"].detail).groups()
    assert float(drift_hz) == pytest.approx(-112, abs=25) and float(skew_ppm) == pytest.approx(1.9, abs=0.3)
    assert "supports preamble, bursts, beacon; timed too, once" in found["sync"].detail


def test_the_doctor_warns_of_phase_noise():
    found = findings("usrp-timed", oscillator="poor-tcxo")
    assert found["sync"].detail.endswith("beacon, timed")
    assert found["coherence"].status == "warning"


def test_the_doctor_names_no_best_beam_if_the_link_fades_after_the_lock(monkeypatch):
    random = np.random.default_rng(0)

    def noise_alone(_, beam, pilots):
        average = random.normal(size=(1, 2)).view(complex) / np.sqrt(2 * pilots)
        return None, mock.Mock(averages=average, noise_power=1.0, slot_noise=None)

    monkeypatch.setattr("hil.radio.clock_checks.DirectEnds.slot", noise_alone)
    monkeypatch.setattr("hil.radio.clock_checks.stability", lambda *_: iter(()))
    link = findings("usrp-timed")["link"]
    assert link.status == "warning" and "no beam stands clear of the noise" in link.detail


def test_the_longest_coherent_slot_is_where_a_random_walk_costs_1_db():
    """With a phase variance of v over the slot, it keeps 8 (v / 2 - 1 + exp(-v / 2)) / v^2: 0.79 at 1.45."""
    random = np.random.default_rng(0)
    phases = np.cumsum(random.normal(size=16384)) * np.sqrt(1.45 / 45) + 0.3 * np.arange(16384)
    noise = random.normal(size=(16384, 2)) @ [1, 1j]
    assert coherent_parts((np.exp(1j * phases) + 0.7 * noise)[:, None]) == (32, True)
    assert coherent_parts((1 + 0.7 * noise)[:, None]) == (2048, False)
