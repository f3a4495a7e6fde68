import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from hil.radio.findings import BenchError
from sim_backend.virtual import build
from sim_backend.virtual.backend import VirtualBackend
from tests.radio.rig import needs_soapy, opened, setup_for

pytestmark = needs_soapy


@pytest.mark.parametrize("profile", ["usrp-gpio", "usrp-digital", "pluto-external"])
def test_ofdm_meets_the_worlds_channel_on_every_subcarrier(tmp_path, profile):
    with opened(setup_for(profile, tmp_path, {"snr_db": 10, "waveform.subcarriers": 8})) as rig:
        ripple = {trial: np.ptp(np.sqrt(rig.true_powers(trial)), axis=1).max() for trial in range(20)}
        trial = max(ripple, key=ripple.get)
        truth = np.sqrt(rig.true_powers(trial))
        beams = [int(np.ptp(truth, axis=1).argmax()), int(truth.sum(axis=1).argmax())]
        measured = np.sqrt(rig.snrs(beams, 32, trial) / 1000)
    assert ripple[trial] > 0.2
    assert measured == pytest.approx(truth[beams], abs=0.07)


def test_a_capture_depends_on_the_seed_and_the_trial_and_on_nothing_before_it(tmp_path):
    def capture(name, seed, trials):
        with opened(setup_for("usrp-gpio", tmp_path / name, {"seed": seed})) as rig:
            return [rig.capture([3, 9, 4], trial=trial) for trial in trials][-1]

    alone = capture("a, with a comma", 0, [2])
    assert np.array_equal(alone, capture("b", 0, [0, 1, 2]))
    assert not np.array_equal(alone[:100], capture("c", 1, [2])[:100])


def test_delay_and_offset_are_as_asked(tmp_path):
    overrides = {"snr_db": 0, "profile.virtual.delay_s": 8e-4, "profile.virtual.offset_ppm": -1.5}
    with opened(setup_for("usrp-gpio", tmp_path, overrides)) as rig:
        captures = [rig.capture([rig.true_powers(trial).argmax()], 64, trial) for trial in range(12)]
    receptions = [rig.modem.receive(capture, [64], True) for capture in captures]
    assert 400 < np.ptp([reception.spans[0][0] for reception in receptions]) <= 800
    assert [reception.offset_hz for reception in receptions] == pytest.approx([-42_000] * 12, abs=50)


def test_what_the_virtual_radio_cannot_honour_is_said(tmp_path):
    with pytest.raises(InputError, match="Raise tail_s"):
        VirtualBackend(setup_for("usrp-gpio", tmp_path, {"profile.virtual.delay_s": 0.1})).prepare()
    impaired = {"impairments.phase_noise_hz": 10, "impairments.phase_bits": 3}
    with pytest.warns(HilWarning, match=r"ignores impairments\.phase_noise_hz\. "):
        VirtualBackend(setup_for("usrp-gpio", tmp_path, impaired)).prepare()


def test_a_radio_cannot_be_opened_by_two_processes(tmp_path):
    code = (
        "import sys; from tests.radio.rig import *; opened(setup_for('usrp-gpio', sys.argv[1])).__enter__()"
    )
    with opened(setup_for("usrp-gpio", tmp_path)):
        done = subprocess.run(
            [sys.executable, "-c", code, tmp_path],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            capture_output=True,
            text=True,
            timeout=250,
        )
    assert "in use by another process" in done.stderr and "leave ue.device unset" in done.stderr


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    """Stands in for g++, and counts its runs."""
    script = tmp_path / "cxx"
    script.write_text(
        f'#!/bin/sh\necho run >> "{tmp_path}/runs"\nwhile [ "$1" != -o ]; do shift; done\n'
        'echo half > "$2"; sleep 0.3; echo whole >> "$2"\n'
    )
    script.chmod(0o755)
    monkeypatch.setenv("CXX", str(script))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return script


def test_the_plugin_is_built_once_for_many_callers_and_again_for_new_source(compiler, tmp_path, monkeypatch):
    with ThreadPoolExecutor(4) as pool:
        texts = list(pool.map(lambda _: build.build_plugin().read_text(), range(4)))
    assert texts == ["half\nwhole\n"] * 4 and (tmp_path / "runs").read_text() == "run\n"
    first = build.build_plugin()
    (tmp_path / "device.cpp").write_text("// other")
    monkeypatch.setattr(build, "_SOURCES", tmp_path)
    assert build.build_plugin() != first


def test_a_missing_compiler_or_header_names_the_packages(compiler):
    compiler.write_text("#!/bin/sh\necho 'fatal error: SoapySDR/Device.hpp: No such file' >&2; exit 1\n")
    with pytest.raises(BenchError, match=r"Device\.hpp.*g\+\+ libsoapysdr-dev"):
        build.build_plugin()
    compiler.unlink()
    with pytest.raises(BenchError, match=r"no C\+\+ compiler.*g\+\+ libsoapysdr-dev"):
        build.build_plugin()
