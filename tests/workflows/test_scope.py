import fcntl
import os
import pty
import re
import select
import signal
import struct
import subprocess
import sys
import termios

import numpy as np
import pytest

import hil
from hil.config.loading import load_profile
from hil.radio.world import open_world
from hil.workflows.scope_reading import _gain_advice
from sim_backend.virtual.state import BenchState
from tests.radio.rig import needs_soapy

pytestmark = needs_soapy


B2XX = {"virtual.frontend_model": "b2xx", "steering.bank": "FP0", "virtual.wiring.bank": "FP0"}


@pytest.mark.filterwarnings("ignore:.*go out in parts")
@pytest.mark.parametrize(
    ("profile", "keys"),
    [
        ("usrp-gpio", {}),
        ("usrp-gpio", B2XX),
        ("pluto-external", {}),
        ("usrp-gpio", {"waveform.scramble": False}),
    ],
)
def test_its_figures_are_those_of_the_virtual_bench(benches, profile, keys):
    reading = hil.scope(profile, virtual=True, overrides=keys | {"virtual.offset_ppm": -1.25, "snr_db": 6})
    world = open_world(benches[0].setup.pipeline)
    truth_db = 10 * np.log10(world.gains(world.draw(np.array([0])).samples)[0])
    # The virtual noise is -40 dBFS, and a pilot is four samples that lie 20 dB below full power.
    peak_dbfs, strong = -40 + 6 + 20 - 10 * np.log10(4), truth_db > -15
    assert reading.power_dbfs[strong] == pytest.approx(peak_dbfs + truth_db[strong], abs=0.5)
    assert reading.best_beam == truth_db.argmax() and reading.pilot_snr_db == pytest.approx(6, abs=0.8)
    assert reading.noise_dbfs == pytest.approx(-40, abs=0.3) and not reading.warnings
    assert reading.offset_hz == pytest.approx(-35_000, abs=50)
    assert -peak_dbfs - 3 < reading.headroom_db < -peak_dbfs
    tone, powers = reading.spectrum_dbfs.argmax(), 10 ** (reading.spectrum_dbfs / 10)
    if "waveform.scramble" in keys:
        assert reading.frequencies_hz[tone] == pytest.approx(250e3 - 35e3, abs=8e3)
        assert reading.spectrum_dbfs[tone] == pytest.approx(peak_dbfs - 0.7, abs=0.9)
    else:  # the code spreads that power about the tone, and a Hann window counts it in 1.5 bins
        near = abs(reading.frequencies_hz - 215e3) < 125e3
        assert 10 * np.log10(powers[near].sum() / 1.5) == pytest.approx(peak_dbfs, abs=0.5)
    assert reading.silence_dbfs[tone] < -50


def test_with_subcarriers_a_beam_reads_the_power_of_all_of_them():
    reading = hil.scope("usrp-digital", virtual=True, overrides={"waveform.subcarriers": 4, "snr_db": 6})
    assert np.nanmax(reading.power_dbfs) == pytest.approx(-40 + 6 + 20 - 10 * np.log10(4), abs=0.5)


def test_a_profile_that_aligns_at_named_times_is_swept_in_bursts():
    assert (
        hil.scope("usrp-digital", virtual=True, overrides={"profile.waveform.sync": "beacon"}).best_beam == 11
    )


def test_holding_a_beam_sends_on_no_other(benches):
    entries = []
    reading = hil.scope(
        "usrp-gpio", virtual=True, beam=39, sweeps=3, show=lambda _: entries.append(benches[0].state.entry)
    )
    assert reading.beams.tolist() == [39] and reading.sweep == 3
    assert entries == [39] * 3


def test_a_capture_that_clips_is_still_shown_with_the_gain_to_change():
    reading = hil.scope("usrp-digital", virtual=True, overrides={"virtual.faults.clipping": 1})
    assert reading.clipped > 100 and reading.headroom_db == 0 and reading.best_beam is not None
    assert "clips" in reading.warnings[0] and "Lower ue.gain_db from 20 to 10" in reading.warnings[0]


@pytest.mark.parametrize(
    ("clipped", "headroom_db", "noise_dbfs", "advice"),
    [
        (9, 0, -62, "Lower frontend.gain_db from 20 to 10 or less"),
        (0, 2, -40, "close to clipping. Lower ue.gain_db from 20 to 12."),
        (0, 25, -80, "Raise ue.gain_db from 20 to 35."),
        (0, 11, -80, ""),
        (0, 20, -50, ""),
    ],
)
def test_the_receive_gain_goes_first_unless_the_noise_would_be_lost(clipped, headroom_db, noise_dbfs, advice):
    text = _gain_advice(clipped, headroom_db, noise_dbfs, load_profile("usrp-digital"))
    assert advice in text and bool(text) == bool(advice)


def test_silence_and_an_unexpected_offset_are_named(hil):
    silent = hil.json("scope", "--profile", "usrp-digital", "--virtual", "--set", "snr_db=-60")
    assert silent["best_beam"] is None and set(silent["power_dbfs"]) == {None}
    assert "No beam is heard" in silent["warnings"][0]
    text = hil(
        "scope", "--profile", "usrp-digital", "--virtual", "--sweeps", 1, "--set", "virtual.offset_ppm=3"
    ).stdout
    assert "(+3.00 ppm)" in text and "max_offset_ppm of 2" in text


@pytest.mark.parametrize("ending", [None, KeyboardInterrupt, BrokenPipeError])
def test_every_return_leaves_the_transmitter_off(benches, ending):
    def show(reading):
        assert benches[0].state.transmitter_on
        if ending:
            raise ending

    if ending:
        with pytest.raises(ending):
            hil.scope("usrp-digital", virtual=True, sweeps=None, show=show)
    else:
        assert hil.scope("usrp-digital", virtual=True, sweeps=None, seconds=1e-3, show=show).sweep == 1
    assert not benches[0].state.transmitter_on


def test_a_bench_that_keeps_failing_ends_it(benches):
    with (
        pytest.warns(hil.HilWarning, match="overflow"),
        pytest.raises(hil.RunError, match="5 sweeps in a row"),
    ):
        hil.scope("usrp-digital", virtual=True, overrides={"virtual.faults.overflow": 1})
    assert not benches[0].state.transmitter_on


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_it_draws_in_a_terminal_until_a_signal_turns_the_transmitter_off(tmp_path, stop):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = [sys.executable, "-m", "hil", "scope", "--profile", "usrp-digital", "--virtual"]
    environment = {**os.environ, "TMPDIR": str(tmp_path), "TERM": "xterm", "PYTHONUTF8": "1"}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as child:
        try:
            os.close(theirs)
            shown = b""
            while b"sweep 3" not in shown:
                assert select.select([ours], [], [], 200)[0]
                shown += os.read(ours, 1 << 16)
            state = BenchState(next(tmp_path.glob("hil-*/virtual")))
            assert state.transmitter_on
            child.send_signal(stop)
            while child.poll() is None and select.select([ours], [], [], 60)[0]:
                try:
                    shown += os.read(ours, 1 << 16)
                except OSError:
                    break
            assert child.wait(60) == 130
        finally:
            child.kill()
            os.close(ours)
    assert not state.transmitter_on
    text = shown.decode()
    assert (
        "█" in text and re.search("Power of each beam.*Spectrum", text, re.DOTALL) and "Traceback" not in text
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"beam": 16}, "beams 0 to 15"),
        ({"beam": -1}, "beams 0 to 15"),
        ({"ue_beam": 0}, "no `ue_array`"),
        ({"sweeps": 0}, "1 or more"),
        ({"seconds": float("nan")}, "above 0"),
    ],
)
def test_bad_input_is_refused_before_a_radio_opens(benches, keywords, message):
    with pytest.raises(hil.InputError, match=message):
        hil.scope("usrp-digital", virtual=True, **keywords)
    assert not benches
