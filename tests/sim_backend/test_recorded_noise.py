import json

import numpy as np
import pytest
import sigmf
from scipy.signal import lfilter, welch

import hil
from hil.config.loading import load_pipeline
from hil.config.setup import Setup
from hil.errors import HilWarning, InputError
from hil.files.sigmf_samples import read_samples
from hil.link.handshake import agreed_settings
from sim_backend.recorded_noise import RecordedNoise, noise_floor

COUNT = 120_000


def white(count=COUNT, seed=0):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, 2 * count).view(complex)


def tone(cycles, power, count=COUNT):
    return power**0.5 * np.exp(2j * np.pi * cycles * np.arange(count))


def written(folder, samples, rate_hz=1e6, **keys):
    header = {"datatype": "cf32_le", "sample_rate": rate_hz} | keys
    meta = folder / "room.sigmf-meta"
    meta.write_text(json.dumps({"global": {f"core:{k}": v for k, v in header.items() if v is not None}}))
    samples.astype("<c8" if np.iscomplexobj(samples) else samples.dtype).tofile(folder / "room.sigmf-data")
    return str(meta)


@pytest.mark.parametrize(
    ("datatype", "dtype", "middle"),
    [
        ("cf32_le", "<f4", 0),
        ("cf64_be", ">f8", 0),
        ("ci32_le", "<i4", 0),
        ("ci16_le", "<i2", 0),
        ("ci16_be", ">i2", 0),
        ("ci8", "i1", 0),
        ("cu8", "u1", 127.5),
        ("cu16_le", "<u2", 32767.5),
    ],
)
def test_each_datatype_is_read(tmp_path, datatype, dtype, middle):
    samples, rate_hz = read_samples(
        written(tmp_path, np.array([1, 2, 100, 7], dtype), 48e3, datatype=datatype)
    )
    assert (samples + middle * (1 + 1j)).tolist() == [1 + 2j, 100 + 7j]
    assert rate_hz == 48e3


def test_what_the_sigmf_library_writes_is_read_by_any_of_its_names(tmp_path):
    samples = white(50).astype("<c8")
    samples.tofile(tmp_path / "2.4GHz.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:sample_rate": 2e6}
    recording = sigmf.SigMFFile(data_file=tmp_path / "2.4GHz.sigmf-data", global_info=header)
    recording.add_capture(0)
    recording.tofile(tmp_path / "2.4GHz.sigmf-meta")
    recording.archive(str(tmp_path / "packed.sigmf"))
    for name in ("2.4GHz", "2.4GHz.sigmf-meta", "2.4GHz.sigmf-data", "packed.sigmf"):
        assert np.array_equal(read_samples(tmp_path / name)[0], samples)


def test_the_first_of_several_channels_is_used(tmp_path):
    with pytest.warns(HilWarning, match="first channel"):
        assert read_samples(written(tmp_path, np.arange(6) + 0j, num_channels=2))[0].tolist() == [0, 2, 4]


@pytest.mark.parametrize(("length", "duty", "power"), [(20, 0.05, 100), (200, 0.05, 100), (2000, 0.6, 10)])
def test_the_floor_leaves_out_spurs_bursts_and_lost_samples(length, duty, power):
    on = (np.random.default_rng(1).random(COUNT // length) < duty).repeat(length)
    samples = white() + on * white(seed=2) * power**0.5 + tone(0.25, 10) + tone(0.31, 0.1) + 30
    samples[:30_720] = 0
    assert noise_floor(3 * samples) == pytest.approx(9, rel=0.04)


def test_the_floor_of_coloured_noise_is_its_density_at_the_pilots():
    assert noise_floor(lfilter([1, 0.3j], 1, white())) == pytest.approx(1.3**2, rel=0.06)


@pytest.mark.parametrize("rate_hz", [640e3, 1e6, 1.92e6])
def test_any_rate_keeps_the_floor_and_a_spurs_frequency_and_level(tmp_path, rate_hz):
    count = round(0.12 * rate_hz)
    beyond = tone(0.4, 100, count) * (rate_hz > 1e6)
    path = written(tmp_path, 1e-3 * (white(count) + tone(2e5 / rate_hz, 0.5, count) + beyond), rate_hz)
    played = RecordedNoise(path, 1e6, 0).at(10**9, white(seed=3))
    hz, density = welch(played, 1e6, nperseg=500, detrend=False, return_onesided=False)
    spur = abs(hz - 2e5) < 2e4
    assert hz[density.argmax()] == 2e5
    assert (density[spur] - 1e-6).sum() * 2e3 == pytest.approx(0.5 * rate_hz / 1e6, rel=0.05)
    for low, high in ((2.3e5, 2.7e5), (-2.7e5, 0), (3.7e5, 4.4e5)):
        assert density[(low < hz) & (hz < high)].mean() == pytest.approx(1e-6, rel=0.06)


def test_playing_joins_up_and_each_pass_starts_elsewhere(tmp_path):
    noise = RecordedNoise(written(tmp_path, white()), 1e6, 0)
    whole = noise.at(COUNT - 50, white(100))
    assert np.array_equal(whole[30:], noise.at(COUNT - 20, white(70)))
    assert not np.isin(whole, noise.at(3 * COUNT - 50, white(100))).any()


@pytest.mark.parametrize(
    ("count", "rate_hz", "words"), [(COUNT, 250e3, "4 times as fast"), (4000, 1e6, "lasts only 4 ms")]
)
def test_a_narrow_or_short_recording_is_warned_of(tmp_path, count, rate_hz, words):
    with pytest.warns(HilWarning, match=words):
        RecordedNoise(written(tmp_path, white(count), rate_hz), 1e6, 0)


@pytest.mark.parametrize(
    ("samples", "keys", "words"),
    [
        (white(9), {"datatype": "rf32_le"}, "not one of SigMF's types for IQ"),
        (white(9), {"datatype": "ci16"}, "not one of SigMF's types for IQ"),
        (white(9), {"sample_rate": None}, "missing required field `core:sample_rate`"),
        (white(9), {"sample_rate": float("nan")}, "core:sample_rate"),
        (white(9), {"sha512": "00"}, "does not match core:sha512"),
        (white(9), {"datatype": "cf64_le"}, "ends within a sample"),
        (white(9), {"dataset": "gone.bin"}, "gone.bin does not exist"),
        (white(0), {}, "is empty"),
        (white(900), {}, "too few"),
        (np.array([1, 1j, np.nan]), {}, "sample 2 is not a number"),
        (np.zeros(9000, complex), {}, "no noise floor"),
        (tone(0.25, 1, 9000), {}, "no noise floor"),
    ],
)
def test_a_bad_recording_is_refused_by_name(tmp_path, samples, keys, words):
    with pytest.raises(InputError, match=words) as error:
        RecordedNoise(written(tmp_path, samples, **keys), 1e6, 0)
    assert str(tmp_path) in str(error.value)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.cf32", "no a.sigmf-meta beside"),
        ("a.sigmf", "not a whole SigMF archive"),
        ("a.sigmf-meta", "must be JSON"),
    ],
)
def test_a_file_that_is_no_sigmf_is_refused(tmp_path, name, words):
    with pytest.raises(InputError, match="Check the path"):
        read_samples(tmp_path / name)
    (tmp_path / name).write_text("something else")
    with pytest.raises(InputError, match=words):
        read_samples(tmp_path / name)


def test_a_run_resumes_on_its_own_recording_alone(tmp_path):
    keys = {"in_process": True, "overrides": {"impairments.noise_recording": written(tmp_path, white())}}
    whole = hil.run(trials=6, out=tmp_path / "whole", **keys)
    hil.run(trials=3, out=tmp_path / "run", **keys)
    written(tmp_path, white(seed=1))
    with pytest.raises(InputError, match="is not the noise recording that"):
        hil.run(trials=6, out=tmp_path / "run", resume=True, in_process=True)
    assert hil.run(trials=6, out=tmp_path / "other", **keys).digest != whole.digest
    written(tmp_path, white())
    resumed = hil.run(trials=6, out=tmp_path / "run", resume=True, in_process=True)
    assert resumed.digest == whole.digest


def test_a_sweep_and_the_roles_notice_a_changed_recording(tmp_path):
    keys = {"impairments.noise_recording": written(tmp_path, white())}
    setup = Setup(pipeline=load_pipeline("street", keys))
    agreed, out = agreed_settings(setup), tmp_path / "sweep"
    hil.sweep(
        backend="sim", policies=["top-2"], snr_db=[0], trials=2, in_process=True, out=out, overrides=keys
    )
    written(tmp_path, white(), 2e6)
    assert agreed_settings(setup) != agreed
    with pytest.raises(InputError, match="is not the noise recording that this sweep"):
        hil.sweep(out=out, resume=True, in_process=True)
