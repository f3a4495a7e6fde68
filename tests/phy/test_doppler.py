"""The filter of a moving UE's offsets, and the slots' correction."""

import numpy as np
import pytest
from msgspec.structs import replace

from hil.config.waveform import Waveform
from hil.errors import AttemptError, InputError
from hil.experiment.resolution import resolve, revise
from hil.phy.modem import Modem
from hil.phy.sync.doppler import MovingOffset
from hil.phy.sync.moving import MovingSynchroniser
from hil.phy.sync.tracking import Lock
from hil.phy.sync.window import Correction
from tests.phy.air import NOISE, hear, snrs
from tests.phy.sync.bench import Bench

WAVELENGTH_M = 299_792_458 / 28e9


def test_a_pass_teaches_the_shift_of_other_directions_and_a_new_drive_keeps_the_oscillators():
    """A car at 15 m/s, 10 m from the mast, with oscillators 20 kHz apart."""
    offset, random = MovingOffset.unknown(56e3, 0.0, WAVELENGTH_M, 17.0), np.random.default_rng(0)
    for sign in (1, -1, 1, -1):
        offset = offset.on_new_drive(17.0)
        for x in np.arange(-18, 18, 1.5) * sign:
            u = x / np.hypot(x, 10)
            offset = offset.predicted(0.1, 0.0, 0.0).turned((float(u), float(np.sqrt(1 - u * u))))
            offset = offset.updated(20e3 - sign * 15 * u / WAVELENGTH_M + 50 * random.normal(), 50.0)
    assert offset.value == pytest.approx(20e3 - 15 * abs(u) / WAVELENGTH_M, abs=150)
    # A reflection that leaves at u = -0.3 is 800 Hz from the direct path.
    assert offset.foretold((-0.3, 0.954)) == pytest.approx(20e3 - 15 * 0.3 / WAVELENGTH_M, abs=300)
    assert offset.on_new_drive(17.0).value == pytest.approx(20e3, abs=300)
    assert Lock.decode(Lock(offset=offset).encode()).offset == offset


def test_an_update_is_that_of_the_textbook():
    offset = (
        MovingOffset.unknown(500.0, 80.0, WAVELENGTH_M, 17.0).predicted(0.3, 800.0, 8.0).turned((0.6, 0.8))
    )
    h, p = np.array([1, 0, 0.6, 0.8, 1, 0]), np.reshape(offset.covariance, (6, 6))
    gain, after = p @ h / (h @ p @ h + 100**2), offset.updated(700.0, 100.0)
    assert after.state == pytest.approx(700 * gain)
    assert after.covariance == pytest.approx((p - np.outer(gain, h @ p)).ravel(), abs=1e-6)


@pytest.mark.parametrize("keys", [{}, {"clean_captures": True}, {"scramble": True}], ids=str)
@pytest.mark.parametrize("snr_db", [0, -100])
def test_each_slot_is_corrected_by_its_own_shift_and_the_noise_stays(keys, snr_db):
    modem = Modem(Waveform(sync="timed", pilot_backoff_db=0, **keys))
    counts, each_hz, random = [128, 64, 64], np.array([20e3, 17.5e3, 21.5e3]), np.random.default_rng(1)
    frame, heard = modem.frame(counts), []
    hz = np.repeat(each_hz, [stop - start for start, stop, _ in frame.segments])
    signal = frame.samples * np.exp(2j * np.pi * hz * np.arange(len(hz)) / 1e6)
    correction = Correction(20e3, 100.0, 0.04, shifts_hz=tuple(each_hz - 20e3))
    for _ in range(150 if snr_db < 0 else 20):
        noise = random.normal(scale=np.sqrt(0.5), size=(len(hz), 2)) @ [1, 1j]
        capture = NOISE * (signal * np.sqrt(10 ** (snr_db / 10) / modem.pilot_energy) + noise)
        got = modem.receive(capture.astype(np.complex64), counts, correction=correction)
        heard.append(np.abs(got.averages[:, 0]) ** 2 / (NOISE**2 / 4))
    if snr_db < 0:
        assert np.mean(np.array(heard) * counts) == pytest.approx(1, abs=0.15)
    else:  # uncorrected, the second slot would keep a fifth
        signal_power = np.mean(heard, axis=0) * modem.pilot_energy / 4 / np.abs(frame.samples).max() ** 2
        assert signal_power == pytest.approx(1, abs=0.15)


def test_a_sweep_of_long_slots_reads_the_followed_path_at_its_full_power():
    """At 120 km/h the first beam's shift is 5 kHz from that of the last, on which the UE is."""
    modem = Modem(Waveform(sync="timed", max_offset_ppm=0, max_speed_kmh=120))
    cosines, counts = np.linspace(-0.8, 0.8, 5), [256] * 5
    sync = MovingSynchroniser(modem.waveform, None, np.c_[cosines, 0 * cosines], snr_db=0, budget=256)
    unknown = MovingOffset.unknown(0.0, 0.0, WAVELENGTH_M, 33.0)
    sync.lock.offset = replace(unknown, state=(0.0, 0.0, 3100.0, 0.0, 0.0, 0.0), direction=(0.8, 0.6))
    frame = modem.frame(counts).samples
    noise = 1e-3 * np.random.default_rng(0).normal(size=(len(frame), 2)) @ [1, 1j]

    def power(offset_hz, correction):
        capture = frame * np.exp(2j * np.pi * offset_hz * np.arange(len(frame)) / 1e6) + noise
        got = modem.receive(capture.astype(np.complex64), counts, correction=correction)
        return abs(got.averages[-1, 0]) ** 2

    at_rest = power(0.0, Correction(0.0, 0.0))
    assert power(0.8 * 3100, sync.correction(range(5), counts)) == pytest.approx(at_rest, rel=0.02)


@pytest.mark.parametrize("cleans", [False, True])
def test_a_preamble_on_one_reference_takes_the_doppler_shift_and_no_more(cleans):
    def receive(offset_hz, **keys):
        modem = Modem(Waveform(sync="preamble", max_offset_ppm=0, clean_captures=cleans, **keys))
        capture = hear(modem, [256], [1], 0, np.random.default_rng(0), offset_hz=offset_hz, delay=50)
        return modem.receive(capture, [256])

    assert snrs(receive(1500, max_speed_kmh=60))[0, 0] == pytest.approx(1, abs=0.3)
    with pytest.raises(AttemptError, match=r"max_speed_kmh: this is the shift of 5\d km/h"):
        receive(1500)
    with pytest.raises(AttemptError, match="Hz off"):
        receive(3000, max_speed_kmh=60)


def test_the_scenario_implies_the_speed_and_that_phase_does_not_hold():
    moving = resolve("drive", overrides={"scenario.motion": True, "period_s": 0.02}).pipeline
    assert not moving.waveform.coherent and moving.waveform.max_doppler_hz == pytest.approx(3113, abs=1)
    assert revise(moving, {"scenario.speed_kmh": 30}).waveform.max_doppler_hz == pytest.approx(778, abs=1)
    assert revise(moving, {"waveform.max_speed_kmh": 3}).waveform.max_doppler_hz == pytest.approx(78, abs=1)
    assert revise(moving, {"scenario.motion": False}).waveform.coherent
    assert not Waveform(sync="timed", max_offset_ppm=0, max_speed_kmh=3).coherent
    with pytest.raises(InputError, match="while the UE moves"):
        revise(moving, {"waveform.coherent_rounds": True})
    with pytest.raises(InputError, match=r"Raise waveform\.rate_hz"):
        revise(moving, {"waveform.sync": "timed", "waveform.max_offset_ppm": 4.4})


@pytest.mark.parametrize(("speed_kmh", "blocks"), [(0, 1), (60, 5)])
def test_a_radio_with_a_long_lead_searches_for_a_moving_ue_in_long_frames(speed_kmh, blocks):
    bench = Bench(0, [1.0], max_speed_kmh=speed_kmh)
    read = bench.read_clock
    bench.read_clock = lambda side, trial: read(side, trial)._replace(lead_ns=20_000_000)
    bench.sync.prepare(np.ones(1))
    assert len(bench.sent[-1]) // bench.sync.finder.block == blocks
