import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from hil.config.loading import load_pipeline
from hil.config.setup import Setup
from hil.errors import AttemptError, HilWarning, RunError
from hil.phy.modem import Modem
from hil.radio.interfaces import FrameId
from sim_backend.backend import SimBackend
from tests.sim_backend import fingerprint

SWITCHES = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V3",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4",
    "OPENBLAS_CORETYPE": "Nehalem",
}
SHOT = FrameId(3, 0, 0)


class Air(dict):
    def send(self, shot, payload):
        self[shot] = payload

    def receive(self, shot, timeout_s):
        return self.pop(shot)


def backend_of(overrides, name="street"):
    return SimBackend(Setup(pipeline=load_pipeline(name, overrides)))


@contextmanager
def link(backend):
    modem, air = Modem(backend.setup.pipeline.waveform), Air()
    with backend.frontend(air) as front, backend.ue(air) as ue:

        def capture(shot, beams, repetitions, full_power=False):
            ue.receiver.arm(shot, modem.length(repetitions))
            front.transmitter.send(shot, modem.frame(repetitions, full_power), beams)
            return ue.receiver.collect(1)

        yield modem, capture


@pytest.mark.parametrize("sync", ["shared", "preamble", "bursts"])
@pytest.mark.parametrize("subcarriers", [1, 8])
def test_the_ue_measures_the_worlds_responses_at_the_trials_snr(sync, subcarriers):
    waveform = {"sync": sync, "subcarriers": subcarriers, "silent_pilots": 16_384, "pilot_backoff_db": 13}
    backend = backend_of(
        {"snr_db": 30, "snr_spread_db": 4} | {f"waveform.{k}": v for k, v in waveform.items()}
    )
    draws = backend.world().draw(np.array([SHOT.trial]))
    beams = np.argsort(-backend.world().gains(draws.samples)[0])[:3].tolist()
    responses = backend.world().responses(draws.samples)[0, beams]
    with link(backend) as (modem, capture):
        for full_power in (False, True):
            heard = modem.receive(capture(SHOT, beams, [50] * 3, full_power), [50] * 3, full_power)
            amplitude = 10 ** ((30 + draws.snr_offset_db[0] + 13 * full_power) / 20)
            measured = heard.averages / np.sqrt(heard.noise_power) / amplitude
            assert np.allclose(abs(measured), abs(responses), atol=0.025)
            assert sync != "shared" or np.allclose(measured, responses, atol=0.025)


@pytest.mark.parametrize("snr_db", [-60, 0, 60])
def test_the_unimpaired_adc_neither_clips_nor_quantises_noticeably(snr_db):
    backend = backend_of({"snr_db": snr_db, "waveform.pilot_backoff_db": 60}, "four-locations")
    best = int(backend.world().gains(backend.world().draw(np.array([SHOT.trial])).samples).argmax())
    with link(backend) as (modem, capture):
        samples = capture(SHOT, [best], [4096], True)
    assert abs(samples.view(np.float32)).max() < 0.8
    assert len(np.unique(samples[-1024:].real)) > 600
    heard = modem.receive(samples, [4096], True)
    assert abs(heard.averages[0, 0]) ** 2 / heard.noise_power == pytest.approx(
        10 ** (snr_db / 10 + 6), rel=0.12
    )


@pytest.mark.parametrize("repetitions", [[65_536], [64] * 1024], ids=["65536 pilots", "1024 slots"])
def test_large_frames(repetitions):
    backend = backend_of({"snr_db": 20})
    gains = backend.world().gains(backend.world().draw(np.array([SHOT.trial])).samples)[0]
    beams = [(gains.argmax() + slot) % 64 for slot in range(len(repetitions))]
    with link(backend) as (modem, capture):
        heard = modem.receive(capture(SHOT, beams, repetitions), repetitions)
    assert np.allclose(
        abs(heard.averages[:, 0]) / np.sqrt(heard.noise_power) / 10, np.sqrt(gains[beams]), atol=0.07
    )


def test_a_retry_repeats_its_samples_and_nothing_else_does():
    with link(backend_of({}, "impaired")) as (_, capture):
        shots = [SHOT, FrameId(4, 0, 1), FrameId(3, 1, 2), FrameId(3, 0, 3)]
        first, other_trial, other_round, retry = (capture(shot, [1, 2], [5, 6]).tobytes() for shot in shots)
    with link(backend_of({"seed": 1}, "impaired")) as (_, capture):
        other_seed = capture(SHOT, [1, 2], [5, 6]).tobytes()
    assert retry == first
    assert len({first, other_trial, other_round, other_seed}) == 4


def test_the_locator_reports_the_worlds_draw():
    backend = backend_of({"scenario.gps_error_m": 2})
    draws = backend.world().draw(np.array([7, 9000]))
    with backend.ue(Air()) as ue:
        for row, trial in enumerate([7, 9000]):
            assert np.array_equal(ue.locator.locate(trial).features, draws.features[row])
            assert ue.locator.locate(trial).position == tuple(draws.positions_m[row])


def test_misuse_is_refused():
    backend, air = backend_of({}), Air({SHOT: bytes(12)})
    with backend.frontend(air) as front, backend.ue(air) as ue:
        for beam in (-1, 64):
            with pytest.raises(RunError, match="beams 0 to 63"):
                front.transmitter.send(SHOT, Modem(backend.setup.pipeline.waveform).frame([1]), [beam])
        with pytest.raises(RunError, match="armed"):
            ue.receiver.collect(1)
        ue.receiver.arm(SHOT, 1)
        with pytest.raises(AttemptError, match="12 bytes"):
            ue.receiver.collect(1)


def test_a_preamble_too_weak_for_the_snr_is_announced():
    backend_of({"waveform.sync": "bursts", "snr_db": -21}).prepare()
    with pytest.warns(HilWarning, match="chirp_samples"):
        backend_of({"waveform.sync": "bursts", "snr_db": -22}).prepare()


@pytest.mark.parametrize("switch", [None, *SWITCHES])
def test_samples_and_receptions_have_the_same_bits_on_every_cpu_path(switch):
    env = os.environ | ({switch: SWITCHES[switch]} if switch else {})
    done = subprocess.run(
        [sys.executable, fingerprint.__file__], env=env, capture_output=True, text=True, timeout=280
    )
    assert done.stdout.split() == [
        "71947825f4b2d26e9459451d1b87439580876bf006edfa6dd67aac4f2ca23954",
        "0165fad47824719c850d6e1cb8fe2a22f7bf21eaa45e4cc69cb7cac17ab976e9",
    ], done.stderr


def test_the_impaired_street_keeps_the_gain_of_the_ideal_one(hil):
    ideal, impaired = (
        hil.json("run", name, "--trials", 200, "--snr-db=-8", "--in-process", "--out", name)
        for name in ("street", "impaired")
    )
    assert impaired["failed"] == 0
    assert impaired["digest"] != ideal["digest"]
    assert impaired["mean_gain"] == pytest.approx(ideal["mean_gain"], abs=0.04)
