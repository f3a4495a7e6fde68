import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from tests.sim_backend.worlds import fingerprint, replay

RANDOM = np.random.default_rng(5)
SCENES = np.repeat(np.arange(10), 12)
PLACES = RANDOM.uniform(1, 30, (120, 2))
POWERS = RANDOM.uniform(0.1, 2, (120, 8))
CHANNELS = RANDOM.normal(size=(120, 8)) + 1j * RANDOM.normal(size=(120, 8))
LABELS = np.arange(120) % 8
TEST, SAMPLES = slice(96, None), np.arange(24)
SWITCHES = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V3",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4",
    "OPENBLAS_CORETYPE": "Nehalem",
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    np.savez(folder / "channels.npz", positions=PLACES, scene=SCENES, channels=CHANNELS)
    np.savez(folder / "labels.npz", positions=PLACES, scene=SCENES, beams=LABELS)
    header = "lat,lon,scene," + ",".join(f"power_{beam}" for beam in range(8))
    table = np.column_stack([(60, 10) + PLACES * 1e-5, SCENES, POWERS])
    np.savetxt(folder / "powers.csv", table, "%.17g", ",", header=header, comments="")
    return folder


def relative(powers):
    return powers / powers.max(axis=1, keepdims=True)


def test_channels_of_the_test_scenes_pass_through_the_codebook(data):
    world = replay(data / "channels.npz")
    draws = world.draw(np.arange(2000))
    assert set(draws.samples) == set(SAMPLES)
    assert np.array_equal(draws.features, PLACES[TEST][draws.samples])
    assert np.allclose(world.gains(SAMPLES), relative(np.abs(np.fft.fft(CHANNELS[TEST].conj())) ** 2))


def test_measured_powers_are_gains_with_seeded_phases(data):
    first, again, other = (replay(data / "powers.csv", seed=seed).responses(SAMPLES) for seed in (1, 1, 2))
    assert np.allclose(np.abs(first[..., 0]) ** 2, relative(POWERS[TEST]))
    assert np.array_equal(first, again)
    assert abs(np.mean(first * other.conj())) < 0.15
    paper = replay(data / "powers.csv", snr_reference="channel").responses(SAMPLES)
    assert (np.abs(paper) ** 2).sum(axis=(1, 2)) == pytest.approx(1)


def test_labels_get_the_overlap_of_the_codebook_and_a_warning(data):
    with pytest.warns(HilWarning, match="only the best beam"):
        world = replay(data / "labels.npz")
    assert np.allclose(world.gains(SAMPLES), np.eye(8)[LABELS[TEST]])


def test_gps_error_is_in_metres_on_latitude_and_longitude(data):
    trials = np.arange(20_000)
    clean, noisy = (replay(data / "powers.csv", scenario={"gps_error_m": m}).draw(trials) for m in (0, 3))
    metres_per_degree = (111_412, 55_800)  # at 60 degrees north
    assert ((noisy.features - clean.features) * metres_per_degree).std(axis=0) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("file", ["powers.csv", "channels.npz"])
def test_a_turn_by_whole_beams_rolls_the_gains(data, file):
    trials = np.arange(50)
    still = replay(data / file)
    turned = replay(data / file, scenario={"change": {"at_trial": 0, "turn_deg": 30}})
    before, after = (each.gains(each.draw(trials).samples) for each in (still, turned))
    assert np.allclose(after, np.roll(before, 2, axis=1))


@pytest.mark.parametrize(
    ("file", "keys", "message"),
    [
        ("powers.csv", {"wide": True}, "wide beams"),
        ("powers.csv", {"waveform": {"subcarriers": 4}}, "subcarriers"),
        ("labels.npz", {"waveform": {"subcarriers": 4}}, "subcarriers"),
        ("channels.npz", {"waveform": {"subcarriers": 4}}, "subcarriers"),
        ("powers.csv", {"elements": 16}, "array.elements"),
        ("powers.csv", {"elements": 4}, "array.elements"),
        ("labels.npz", {"elements": 4}, "array.elements"),
        ("channels.npz", {"elements": 16}, "array.elements"),
    ],
)
def test_what_the_data_cannot_give_is_refused(data, file, keys, message):
    with pytest.raises(InputError, match=message):
        replay(data / file, **keys)


def test_measured_powers_have_no_elements(data):
    with pytest.warns(HilWarning, match="not applied"):
        world = replay(data / "powers.csv", impairments={"phase_bits": 2})
    with pytest.raises(InputError, match="digital weights"):
        world.channels(SAMPLES)


@pytest.mark.parametrize("switch", SWITCHES)
def test_every_pool_has_the_same_bits_on_another_cpu_path(data, switch):
    done = subprocess.run(
        [sys.executable, Path(__file__).parents[1] / "worlds.py", data],
        env=os.environ | {switch: SWITCHES[switch]},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.strip() == fingerprint(data)
