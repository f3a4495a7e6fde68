"""The estimators beneath the checks, on signals that are made here."""

import numpy as np
import pytest

from hil.radio.steering_checks import edges
from hil.radio.steering_checks.tone_power import ToneMeter, averaged


def noise(random, length):
    return random.normal(size=(length, 2)) @ [1, 1j] / np.sqrt(2)


class Link:
    """Beam i has a sample's SNR of `snrs[i]`, at a random time in captures of a random length."""

    bursty = False

    def __init__(self, snrs, spur=0.0):
        self.snrs, self.spur, self.random = snrs, spur, np.random.default_rng(0)

    def exchange(self, frame, beams):
        before, after = self.random.integers(100, 9000, 2)
        sent = np.pad(frame.samples * 2 * np.sqrt(self.snrs[beams[0]]), (before, after))
        time = np.arange(len(sent))
        heard = sent * np.exp(0.213j * time) + self.spur * np.exp(1.2j * time) + noise(self.random, len(sent))
        return heard.astype(np.complex64)


@pytest.mark.parametrize("spur", [0.0, 3.0])
def test_a_tone_s_power_is_unbiased_and_its_error_honest_also_beside_a_spur(spur):
    snrs = np.repeat([0.0, 0.01, 1.0], 40)
    powers = ToneMeter(Link(snrs, spur)).sweep([lambda beam=beam: beam for beam in range(120)], 4096)
    scale = powers.snr[80:].mean()
    assert 0.8 < scale < 1.05  # two bins hold most of a tone
    deviations = ((powers.snr - scale * snrs) / powers.error).reshape(3, -1)
    assert np.abs(deviations.mean(axis=1)).max() < 0.6
    assert deviations.std(axis=1) == pytest.approx(1, abs=0.35)


def test_a_gain_that_moves_between_sweeps_is_noted():
    meter = ToneMeter(Link([100, 100.1, 150]))
    first, second, third = (meter.sweep([lambda beam=beam: beam], 4096) for beam in range(3))
    assert averaged(first, second).fluctuation == 0
    assert averaged(first, third).fluctuation == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize(
    ("width", "sigma", "within"), [(0, 0.01, 0), (0, 0.3, 2), (12, 0.02, 2), (200, 0.02, 15)]
)
def test_a_step_or_a_ramp_is_steady_where_it_ends(width, sigma, within):
    time = np.arange(-1024, 1024) + 0.5
    profile = np.interp(time, [37 - width - 0.1, 37], [0.2, 1]) + np.random.default_rng(0).normal(
        0, sigma, 2048
    )
    assert edges.steady_from(profile).at == pytest.approx(37, abs=within)
    assert edges.steady_until(profile[::-1]).at == pytest.approx(-37, abs=within)


def test_a_level_profile_has_no_edge():
    assert edges.steady_from(1 + np.random.default_rng(0).normal(size=2048)) is None


def test_a_frame_is_found_20_db_below_the_noise_and_not_in_noise():
    random, sent = np.random.default_rng(0), edges.code(12000, 1)
    capture = noise(random, 20000)
    assert edges.find_frame(capture, sent, slice(0, 10000), 1024) is None
    capture[3456:15456] += 0.2 * sent
    assert edges.find_frame(capture, sent, slice(0, 10000), 1024) == 3456
