import numpy as np
import pytest
from scipy import stats

from hil.radio.interfaces import FrameId
from sim_backend.noise import SampleNoise, box_muller


def test_noise_is_white_circular_gaussian_out_to_its_tails():
    z = SampleNoise(0, "test").gaussians(FrameId(0, 0, 0), 2_000_000)
    parts = z.view(np.float64) * np.sqrt(2)
    assert stats.kstest(parts[:400_000], "norm").pvalue > 0.01
    for sigmas in (1, 2, 3, 4, 4.5):
        expected = len(parts) * 2 * stats.norm.sf(sigmas)
        assert abs(np.sum(abs(parts) > sigmas) - expected) < 4 * np.sqrt(expected)
    assert np.mean(abs(z) ** 2) == pytest.approx(1, abs=0.003)
    for moment in (z, z * z, z[1:] * z[:-1].conj(), z[8192:] * z[:-8192].conj()):
        assert abs(moment.mean()) < 0.003


def test_the_radius_follows_its_formula_further_than_sampling_can_show():
    tops = np.unique(np.geomspace(1, 2**48 - 1, 5000).astype(np.uint64)) | np.uint64(1)
    assert np.allclose(abs(box_muller(tops << np.uint64(16))) ** 2, -np.log(tops / 2**48), rtol=0, atol=5e-4)
    assert abs(box_muller(np.zeros(1, np.uint64))) > 5.7


def test_a_stream_depends_on_seed_purpose_trial_and_round_alone():
    noise = SampleNoise(1, "a")
    first = noise.gaussians(FrameId(5, 2, 0), 9)
    others = [
        noise.gaussians(FrameId(6, 2, 0), 9),
        noise.gaussians(FrameId(5, -1, 0), 9),
        SampleNoise(2, "a").gaussians(FrameId(5, 2, 0), 9),
        SampleNoise(1, "b").gaussians(FrameId(5, 2, 0), 9),
    ]
    assert len(set(np.concatenate([first, *others]).tolist())) == 45
    assert np.array_equal(noise.gaussians(FrameId(5, 2, 77), 20_000)[:9], first)
