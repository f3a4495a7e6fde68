"""The time base, the filters and the noise floor."""

import numpy as np
import pytest

from hil.config.waveform import Waveform
from hil.errors import InputError, RunError
from hil.phy.modem import Modem
from hil.phy.sync import timed
from hil.phy.sync.noise_floor import NoiseFloor
from hil.phy.sync.readings import ClockReading, Comparison, sample_at, time_of
from hil.phy.sync.tracking import KalmanState, Lock
from hil.phy.sync.window import GRID, Correction

SECOND = 10**9
BASE = -1227 * SECOND + 345_678_901


def comparison(at_s, trip_s=0.002, ue_pulse_s=0.0, base=BASE):
    """The front end's time is true time, and pulses come at its whole seconds."""

    def reading(time_s, ahead, pulse_s):
        edge_s = np.floor(time_s - pulse_s) + pulse_s
        return ClockReading(round(time_s * SECOND) + ahead, 0, round(edge_s * SECOND) + ahead)

    return Comparison(
        reading(at_s, 0, 0), reading(at_s + 0.2 * trip_s, base, ue_pulse_s), reading(at_s + trip_s, 0, 0)
    )


@pytest.mark.parametrize("at_s", [5000.3, 5000.999, 5000.9999, 5001.0])
@pytest.mark.parametrize("trip_s", [0.002, 0.4])
def test_the_time_base_is_exact_even_if_an_edge_falls_between_the_readings(at_s, trip_s):
    assert timed.time_base(comparison(at_s, trip_s)) == BASE


@pytest.mark.parametrize(
    ("compared", "said"),
    [
        (comparison(7.5, ue_pulse_s=0.3), r"30[01] ms apart.*ue\.time_source"),
        (comparison(7.5, trip_s=0.8), r"a whole second apart.*link\.ue"),
        (comparison(7.5, base=BASE + SECOND), r"1 s apart.*PPS"),
        (comparison(7.5, base=BASE + 4000), r"4\.0 us apart.*10 MHz cables"),
    ],
)
def test_a_time_base_that_cannot_be_trusted_names_the_cable_or_the_key(compared, said):
    with pytest.raises(RunError, match=said):
        timed.check_base(BASE, compared, 1e6)


def test_the_quick_check_allows_for_jitter_and_no_more():
    def agrees(error_ns):
        before, ue, _ = comparison(7.5, base=BASE + error_ns)
        return timed.still_agree(BASE, before, ue, 1e6)

    assert [agrees(error_ns) for error_ns in (0, -300, 4000, SECOND)] == [True, True, False, False]


def test_a_gps_time_keeps_its_sample():
    sample = 1_800_000_000 * 30_720_000 + 1
    assert sample_at(time_of(sample, 30.72e6), 30.72e6) == sample


def test_the_filter_is_the_kalman_filter_of_the_textbook():
    tracked, state, covariance = KalmanState.of(3.0, 2.0, 0.5), np.array([3.0, 0.0]), np.diag([4.0, 0.25])
    for t, value in [(0.5, 4.0), (2.0, 1.0), (0.1, 2.5)]:
        tracked = tracked.predicted(t, 0.3, 0.7).updated(value, 1.5)
        step = np.array([[1, t], [0, 1]])
        noise = np.array([[0.3 * t + 0.7 * t**3 / 3, 0.7 * t**2 / 2], [0.7 * t**2 / 2, 0.7 * t]])
        state, covariance = step @ state, step @ covariance @ step.T + noise
        gain = covariance[:, 0] / (covariance[0, 0] + 1.5**2)
        state, covariance = state + gain * (value - state[0]), covariance - np.outer(gain, covariance[0])
    assert list(tracked) == pytest.approx([*state, *covariance[0], covariance[1, 1]])


def test_a_likelihood_on_the_grid_acts_as_the_measurement_that_it_stands_for():
    tracked = KalmanState.of(100.0, 50.0, 10.0).predicted(1.0, 1.0, 1.0)
    weighed = tracked.updated_on_grid(-((tracked.value + GRID * tracked.deviation - 160) ** 2) / (2 * 80**2))
    assert list(weighed) == pytest.approx(list(tracked.updated(160, 80)), rel=0.02)
    assert list(tracked.updated_on_grid([-1.0] * len(GRID))) == pytest.approx(list(tracked), abs=1e-9)


def test_damaged_state_is_refused():
    with pytest.raises(InputError, match="damaged"):
        Lock.decode(Lock(base_ns=BASE).encode()[:-5])


def noisy(random, signal, noise=0.01):
    return (signal + noise * random.normal(size=(len(signal), 2)) @ [1, 1j] / np.sqrt(2) + 0.05j).astype("c8")


def test_noise_and_dc_are_carried_over_and_follow_a_step():
    modem, random = Modem(Waveform(sync="timed")), np.random.default_rng(0)
    assert modem.airtime([128, 128]) == (1024, 0, 112, 256)
    floor, powers = NoiseFloor(), []
    for noise in [0.01] * 150 + [0.03]:
        capture = noisy(random, np.zeros(modem.length([128, 128])), noise)
        floor = modem.receive(capture, [128, 128], correction=Correction(floor=floor)).feedback.floor
        powers.append(floor.noise_power / (noise**2 / 4))
    assert np.mean(powers[20:150]) == pytest.approx(1, abs=0.04)
    assert np.std(powers[20:150]) < 0.06  # one frame's silence alone gives 0.2
    assert powers[-1] == pytest.approx(1, abs=0.5)
    assert floor.dc == pytest.approx(0.05j, abs=0.005)


def test_the_pilots_point_to_the_offset_that_is_left():
    modem = Modem(Waveform(sync="beacon", pilot_backoff_db=0))
    frame = modem.frame([200, 56]).samples
    turned = 0.05 * frame * np.exp(2j * np.pi * 40_150 * np.arange(len(frame)) / 1e6)
    heard = modem.receive(
        noisy(np.random.default_rng(1), turned), [200, 56], correction=Correction(40_000, 100)
    )
    assert GRID[np.argmax(heard.feedback.evidence)] == 1.5
    assert np.abs(heard.averages[:, 0]) == pytest.approx([0.025, 0.025], rel=0.08)
