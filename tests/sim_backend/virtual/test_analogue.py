"""Each of a lab's impairments against its formula, in captures from the virtual device."""

import numpy as np
import pytest
from scipy.signal import welch

import hil
from hil.errors import InputError
from hil.phy.frame import Frame, Segment
from hil.radio.interfaces import FrameId
from sim_backend.virtual.backend import VirtualBackend
from tests.radio.rig import needs_soapy, opened, setup_for

pytestmark = needs_soapy

RATE_HZ, COUNT = 1e6, 1 << 16
STILL = {"profile.virtual.offset_ppm": 0, "profile.virtual.delay_s": 0}
FAINT_SPUR = {"spurs": [{"offset_hz": 0, "power_db": -60}]}


def room(folder, impairments, profile="usrp-gpio", seconds=0.1, **keys):
    """What the scope records, without its DC offset."""
    overrides = {"impairments": impairments, "snr_db": -14, **keys}
    made = hil.scope(
        profile, virtual=True, record_noise=folder / "room", seconds=seconds, overrides=overrides
    )
    samples = np.fromfile(made.path.with_suffix(".sigmf-data"), np.complex64).astype(complex)
    return samples - samples.mean()


def through(folder, sent, impairments, scheduled=False):
    """These samples on the best beam, with the noise far below, over what a perfect radio would deliver."""
    keys = {"snr_db": 50, **STILL} | ({"profile.waveform.sync": "beacon"} if scheduled else {})
    frame = Frame(
        np.r_[np.zeros(200), sent, np.zeros(200)].astype(np.complex64), (Segment(0, len(sent) + 400, 0),)
    )
    with opened(setup_for("usrp-gpio", folder, keys | {"impairments": impairments})) as rig:
        shot, beams = FrameId(0, 0, 0), [int(rig.true_powers().argmax())]
        rig.receiver.arm(shot, len(frame.samples))
        rig.transmitter.send(shot, frame, beams)
        samples = rig.receiver.collect(60.0).astype(complex)
    start = np.abs(np.correlate(samples, sent[:1000], "valid"))[: len(samples) - len(sent)].argmax()
    return samples[start : start + len(sent)] - samples[:500].mean()


def random_symbols(count=COUNT):
    return 0.5 * 1j ** np.random.default_rng(0).integers(4, size=count)


def tone(samples, hz, drift_hz_per_s=0.0):
    time_s = np.arange(len(samples)) / RATE_HZ
    return np.mean(samples * np.exp(-2j * np.pi * (hz + drift_hz_per_s * time_s / 2) * time_s))


def db(power):
    return 10 * np.log10(power)


def test_a_spur_has_its_power_and_iq_imbalance_gives_it_an_image(tmp_path):
    spur = {"offset_hz": 123_450, "power_db": 30}
    samples = room(tmp_path, {"spurs": [spur], "iq_gain_db": 1, "iq_phase_deg": 5})
    gain, skew = 10 ** (1 / 20), np.radians(5)
    direct, image = abs(1 + gain * np.exp(-1j * skew)) ** 2 / 4, abs(1 - gain * np.exp(1j * skew)) ** 2 / 4
    heard, mirrored = abs(tone(samples, 123_450)) ** 2, abs(tone(samples, -123_450)) ** 2
    floor = (np.var(samples) - heard - mirrored) / (direct + image)
    assert db(mirrored / heard) == pytest.approx(db(image / direct), abs=0.05)
    assert db(heard / direct / floor) == pytest.approx(30, abs=0.1)


def test_loud_bursts_have_their_length_duty_and_power_and_do_not_clip(tmp_path):
    samples = room(tmp_path, {"bursts": {"duration_s": 2e-4, "power_db": 50, "duty": 0.05}}, "pluto-external")
    powers = np.abs(samples - np.median(samples.real) - 1j * np.median(samples.imag)) ** 2
    loud = powers > 50 * np.median(powers)
    assert loud.mean() == pytest.approx(0.05, abs=0.002)
    assert np.count_nonzero(np.diff(np.flatnonzero(loud)) > 10) == pytest.approx(
        len(loud) * 0.05 / 200 - 1, abs=2
    )
    assert db(powers[loud].mean() / powers[~loud].mean()) == pytest.approx(50, abs=0.3)


def test_coloured_noise_lifts_its_band(tmp_path):
    samples = room(tmp_path, {"coloured_noise": [{"offset_hz": -2e5, "bandwidth_hz": 1e5, "density_db": 10}]})
    hz, density = welch(samples, RATE_HZ, return_onesided=False)
    assert density[abs(hz + 2e5) < 3.5e4].mean() / density[hz > 5e4].mean() == pytest.approx(11, rel=0.05)


def test_a_room_that_the_scope_recorded_comes_back_with_its_spur(tmp_path):
    room(tmp_path / "a", {"spurs": [{"offset_hz": 251_500, "power_db": 0}]}, seconds=0.3)
    samples = room(tmp_path / "b", {"noise_recording": str(tmp_path / "a" / "room.sigmf-meta")}, seconds=0.03)
    # In short pieces, since the recording may start again within the capture.
    spur = np.median([abs(tone(piece, 251_500)) ** 2 for piece in samples.reshape(10, -1)])
    assert db(spur) == pytest.approx(-40, abs=0.3)


@pytest.mark.parametrize("scheduled", [False, True])
def test_compression_follows_rapps_curve(tmp_path, scheduled):
    levels = np.resize([0.1, 0.5, 1, 1.5], 4000)
    sent = random_symbols(4000) * levels
    heard = through(tmp_path, sent, {"compression": {"backoff_db": 1, "smoothness": 3}}, scheduled)
    gains = np.abs(heard / sent).reshape(-1, 4).mean(axis=0)
    rapp = (1 + (levels[:4] ** 2 / 10**0.1) ** 3) ** (-1 / 6)
    assert gains / gains[0] == pytest.approx(rapp / rapp[0], rel=0.005)


@pytest.mark.parametrize("leakage_db", [-25, 0])
def test_the_carrier_leaks_by_as_much_as_asked(tmp_path, leakage_db):
    sent = np.r_[(half := random_symbols(2000)), -half]
    heard = through(tmp_path, sent, {"carrier_leakage_db": leakage_db})
    assert db(abs(heard.mean()) ** 2 / heard.var()) == pytest.approx(leakage_db, abs=0.05)


def test_the_synthesisers_phase_noise_has_its_variance_and_its_bandwidth(tmp_path):
    sent = random_symbols()
    turned = (
        through(tmp_path, sent, {"synthesiser": {"in_band_dbc_hz": -70, "loop_bandwidth_hz": 2e4}}) / sent
    )
    phase = np.angle(turned / turned.mean())
    assert phase.var() == pytest.approx(np.pi * 1e-7 * 2e4, rel=0.08)
    assert np.corrcoef(phase[8:], phase[:-8])[0, 1] == pytest.approx(np.exp(-2 * np.pi * 0.02 * 8), abs=0.04)


@pytest.mark.parametrize("profile", ["usrp-gpio", "usrp-digital", "adalm-phaser"])
def test_the_link_keeps_its_snr(profile):
    harmless = {**FAINT_SPUR, "compression": {"backoff_db": 40}}
    plain, impaired = (
        hil.scope(profile, virtual=True, overrides={"snr_db": 6, "impairments": each})
        for each in ({}, harmless)
    )
    assert impaired.best_beam == plain.best_beam
    assert np.nanmax(impaired.power_dbfs) == pytest.approx(np.nanmax(plain.power_dbfs), abs=0.1)
    assert impaired.noise_dbfs == pytest.approx(-40, abs=0.3)


def test_at_named_times_a_spur_drifts_on_from_capture_to_capture(tmp_path):
    spur = {"offset_hz": 1e5, "power_db": 10, "drift_hz_per_s": 2000}
    keys = {"profile.waveform.sync": "beacon", "impairments.spurs": [spur]}
    with opened(setup_for("usrp-gpio", tmp_path, keys)) as rig:
        rig.transmitter.read_clock(0)
        now_ns = rig.receiver.read_clock(0).now_ns
        for later_s in (0.5, 2):
            rig.receiver.arm_at(FrameId(0, 0, 0), now_ns + round(later_s * 1e9), 20_000)
            samples = rig.receiver.collect(60.0)
            share = abs(tone(samples, 1e5 + 2000 * later_s, 2000)) ** 2 / samples.var()
            assert share == pytest.approx(10 / 11, abs=0.02)


def test_a_capture_depends_on_nothing_before_it(tmp_path):
    keys = {"impairments": {"bursts": {}, "synthesiser": {"in_band_dbc_hz": -80}}}

    def capture(name, trials):
        with opened(setup_for("usrp-gpio", tmp_path / name, keys)) as rig:
            return [rig.capture([3, 9], trial=trial) for trial in trials]

    (alone,), (other, later) = capture("a", [2]), capture("b", [1, 2])
    assert np.array_equal(alone, later) and not np.array_equal(alone[:100], other[:100])


def test_the_fault_clipping_still_clips():
    overrides = {"virtual.faults.clipping": 1, "impairments": FAINT_SPUR}
    assert hil.scope("usrp-digital", virtual=True, overrides=overrides).clipped == 400


def test_what_it_cannot_honour_is_refused(tmp_path):
    digital_ue = {
        "prior.model": None,
        "ue_array.elements": 2,
        "profile.ue.channels": [0, 1],
        "profile.ue_steering": {"method": "digital"},
        "profile.waveform.sync": "bursts",
    }
    for keys, message in (
        ({"impairments.spurs": [{"offset_hz": 6e5, "power_db": 0}]}, "ends at 500000 Hz"),
        ({"impairments.noise_recording": str(tmp_path / "none.sigmf-meta")}, "none.sigmf-meta"),
        ({"impairments.iq_gain_db": 1, **digital_ue}, "iq_gain_db for one receive channel"),
    ):
        with pytest.raises(InputError, match=message):
            VirtualBackend(setup_for("usrp-digital", tmp_path, keys)).prepare()


@pytest.mark.parametrize(
    ("profile", "sync"),
    [
        ("usrp-gpio", "preamble"),
        ("pluto-external", "bursts"),
        ("usrp-gpio", "beacon"),
        ("usrp-single", "timed"),
    ],
)
def test_a_run_aligns_through_mild_impairments_of_every_kind(tmp_path, profile, sync):
    room(tmp_path, {}, seconds=0.5)
    impairments = {
        "spurs": [{"offset_hz": -1e5, "power_db": -10, "drift_hz_per_s": 3}],
        "bursts": {"power_db": 0},
        "coloured_noise": [{"offset_hz": -2e5, "bandwidth_hz": 1e5, "density_db": 0}],
        "noise_recording": str(tmp_path / "room.sigmf-meta"),
        "iq_gain_db": 0.5,
        "carrier_leakage_db": -35,
        "compression": {"backoff_db": 6},
        "synthesiser": {"in_band_dbc_hz": -80},
    }
    overrides = {"profile.waveform.sync": sync, "impairments": impairments, "snr_db": 0}
    result = hil.run(
        "street",
        backend="soapy",
        profile=profile,
        virtual=True,
        trials=8,
        in_process=True,
        out=tmp_path / "run",
        overrides=overrides,
    )
    assert result.failed == 0 and result.mean_gain > 0.8
