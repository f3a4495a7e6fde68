"""Runs on a channel that moves. What the UE hears is held against the channel of each pilot's own time."""

import numpy as np
import pytest

import hil
from hil.config.loading import load_profile
from hil.phy.layout import FrameLayout
from hil.policies.interface import Decision, Policy, Schedule
from hil.store.reader import RunStore
from sim_backend.world import open_world
from tests.radio.rig import needs_soapy
from tests.sim_backend.virtual.test_pairs import FOUR_CHANNELS, SMALL, TIMED

MOVING = {"scenario.motion": True, "scenario.speed_kmh": 60, "period_s": 0.02, "snr_spread_db": 0}
STEADY = {"oscillator": "ideal", "drift_ppb_per_s": 0}


class LongSlots(Policy):
    """The line of sight and its neighbours lie among the likeliest beams, and reflections leak into all."""

    def align(self, belief):
        beams = tuple(np.argsort(-belief.prior, kind="stable")[:3].tolist())
        for _ in range(2):
            yield Schedule(beams, (256, 192, 64))
        return Decision(beams[0])


def run(folder, keys, **options):
    options = {"policy": LongSlots, "budget": 1024, "trials": 6, "snr_db": 15} | options
    result = hil.run("drive", folder, overrides=MOVING | keys, in_process=True, **options)
    with RunStore(folder) as store:
        return result, store.setup.pipeline, list(store.trials())


def heard_and_expected(pipeline, trials):
    """Amplitudes (rounds, slots, K), of the trials in which no beacon came between the rounds."""
    world, layout, rate_hz = (
        open_world(pipeline),
        FrameLayout.of(pipeline.waveform),
        pipeline.waveform.rate_hz,
    )
    heard, expected = [], []
    for row, detail in trials:
        if pipeline.waveform.scheduled and row.preamble_samples:
            continue
        sample, begun_s = world.draw(np.array([row.instant])).samples, 0.0
        for each in detail.rounds:
            for beam, (start, length) in zip(each.beams, layout.plan(each.repetitions).spans, strict=True):
                times_s = begun_s + (start + (np.arange(32) + 0.5) * length / 32) / rate_hz
                responses = world.responses_at(sample.repeat(32), times_s, np.full((32, 1), beam))[:, 0]
                expected.append(np.exp(-2j * np.pi * each.offset_hz * times_s) @ responses / 32)
            heard.extend(each.measurement.averages / 10 ** (pipeline.snr_db / 20))
            begun_s += layout.length(each.repetitions) / rate_hz + pipeline.round_cost_s
    assert len(heard) >= 12
    return np.array(heard), np.array(expected)


def error(heard, expected):
    return np.linalg.norm(heard - expected) / np.linalg.norm(expected)


def test_the_simulator_gives_each_pilot_the_phase_of_its_time(tmp_path):
    heard, expected = (
        each.reshape(-1, 3) for each in heard_and_expected(*run(tmp_path / "run", {}, snr_db=40)[1:])
    )
    turns = np.exp(1j * np.angle((heard.conj() * expected).sum(axis=1, keepdims=True)))  # one for each round
    assert error(heard * turns, expected) < 0.05


@pytest.mark.parametrize(
    "keys",
    [
        {"waveform.sync": "preamble"},
        {"waveform.sync": "bursts"},
        {"waveform.sync": "timed"},
        {"waveform.sync": "beacon", "impairments.clocks": STEADY},
        {"waveform.subcarriers": 2},
    ],
    ids=str,
)
def test_in_every_sync_mode(tmp_path, keys):
    heard, expected = heard_and_expected(*run(tmp_path / "run", keys)[1:])
    assert error(abs(heard), abs(expected)) < 0.1


@needs_soapy
@pytest.mark.parametrize("sync", ["preamble", "timed", "beacon"])
def test_the_virtual_radio_agrees(tmp_path, sync):
    keys = {"waveform.sync": sync, "profile.virtual.offset_ppm": 0, "profile.virtual.clocks": STEADY}
    if sync == "timed":
        keys |= {f"profile.{key}": "external" for key in TIMED if key.endswith("_source")}
    _, pipeline, trials = run(tmp_path / "run", keys, backend="soapy", profile="usrp-gpio", virtual=True)
    heard, expected = heard_and_expected(pipeline, trials)
    assert error(abs(heard), abs(expected)) < 0.1
    # The UE finds the shift, with its sign, as a carrier offset.
    world, (row, detail) = open_world(pipeline), trials[-1]
    paths = world.paths_at(np.array([row.instant]), np.zeros(1), np.array([detail.rounds[0].beams]))
    strongest = np.abs(paths.responses[0]).max(axis=(1, 2)).argmax()
    assert detail.rounds[0].offset_hz == pytest.approx(paths.doppler_hz[0, strongest], abs=150)


@needs_soapy
@pytest.mark.parametrize("ue", [{}, FOUR_CHANNELS], ids=["gpio", "digital"])
def test_the_virtual_radio_agrees_on_pairs(tmp_path, ue):
    keys = {"prior.model": None, "prior.table": [{"position": [0, 0], "beams": {1: 0.1}}]}
    profile = load_profile("usrp-pairs", SMALL | TIMED | ue | {"virtual.clocks": STEADY})
    options = {"backend": "soapy", "profile": profile, "virtual": True, "snr_db": 25}
    _, pipeline, trials = run(tmp_path / "run", keys, **options)
    heard, expected = heard_and_expected(pipeline, trials)
    assert error(abs(heard), abs(expected)) < 0.1
    row, detail = trials[-1]
    assert detail.beam_gains == pytest.approx(
        open_world(pipeline).gains(np.array([row.instant]))[0], abs=1e-4
    )


def test_the_ue_drives_on_through_skipped_instants_and_a_resumed_run_has_the_same_digest(tmp_path):
    keys = {"period_s": 0.002, "waveform.sync": "beacon"}
    whole, pipeline, trials = run(tmp_path / "whole", keys, policy="track", budget=256)
    instants = np.array([row.instant for row, _ in trials])
    assert (np.diff(instants) > 1).all()
    draws = open_world(pipeline).draw(instants)
    assert [row.x for row, _ in trials] == pytest.approx(draws.positions_m[:, 0])
    assert [row.elapsed_s for row, _ in trials[1:]] == pytest.approx(np.diff(instants) * 0.002)
    run(tmp_path / "parts", keys, policy="track", budget=256, trials=3)
    assert hil.run(out=tmp_path / "parts", resume=True, trials=6, in_process=True).digest == whole.digest
