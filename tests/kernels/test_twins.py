"""The compiled kernels against the numpy code that they stand for, bit for bit."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.config.impairments import Impairments
from hil.config.waveform import Waveform
from hil.exact import maths
from hil.kernels.build import SWITCH, load_kernels
from hil.phy.modem import Modem
from hil.policies.bayesian.hypotheses import FromCodebook, FromPowerProfiles
from hil.policies.bayesian.knowledge_gradient import next_beams
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.low_snr_allocation import allocate_three_slots
from hil.policies.bayesian.pilot_allocation import allocate_pilots
from hil.policies.bayesian.posterior import Posterior
from hil.prior.bank.fitting import fit_bank
from hil.radio.interfaces import FrameId
from sim_backend.channel import through_beams
from sim_backend.converter import Converter

ROOT = Path(__file__).parents[2]
SOURCES = sorted([*ROOT.glob("hil/**/*.c"), *ROOT.glob("sim_backend/*.c")])
STREET = hil.load_model(ROOT / "pipelines/street.model")


def assert_twins(work):
    found = []
    for switch in "01":
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(SWITCH, switch)
            patch.setattr("hil.policies.bayesian.hypotheses._BY_BANK", {})
            found.append(work())
    np.testing.assert_equal(*found)


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)
def test_it_builds_here_and_can_be_switched_off(source, monkeypatch):
    monkeypatch.setenv(SWITCH, "1")
    assert load_kernels(source) is not None, "run with HIL_DEBUG=1 to see the compiler's output"
    monkeypatch.setenv(SWITCH, "0")
    assert load_kernels(source) is None


def test_without_a_compiler_a_run_has_the_same_digest(hil):
    words = ("run", "--policy", "adaptive", "--trials", 20, "--in-process")
    bare = hil.json(*words, env={"CC": "no-such-compiler", "XDG_CACHE_HOME": str(hil.folder / "cache")})
    assert not list(hil.folder.glob("cache/**/*.so"))
    assert bare["digest"] == hil.json(*words)["digest"]


def test_an_array_of_the_wrong_type_is_refused():
    with pytest.raises(TypeError, match="argument 1 has format f"):
        load_kernels(ROOT / "hil/policies/bayesian/posterior.c").moments(*[np.zeros(1, np.float32)] * 8)


@pytest.mark.parametrize(("samples", "axes", "grid"), [(2, 2, 9), (50, 1, 3), (1560, 2, 4), (4000, 3, 500)])
def test_the_look_up_with_few_samples_and_with_ties(samples, axes, grid):
    generator = np.random.default_rng(samples)
    features = generator.integers(0, grid, (samples, axes)).astype(float)
    scenes = np.arange(samples) * 10 // samples
    bank = fit_bank(features, generator.random((samples, 7)) ** 4, scenes, geographic=False, seed=0)
    asked = np.vstack([features[:10], generator.normal(0, 3 * grid, (10, axes)), np.full((1, axes), 1e12)])
    prior = generator.random((len(asked), 7))
    assert_twins(
        lambda: (astuple(bank.near(asked)), astuple(FromPowerProfiles(bank, None).build(prior, asked, 5)))
    )


@given(
    seed=st.integers(0, 1000),
    width=st.sampled_from([1, 2, 3, 4, 7, 13, 24, 64]),
    snr_db=st.sampled_from([-30, -14, -8, 0, 25]),
    spread_db=st.sampled_from([0, 3, 8]),
    subcarriers=st.sampled_from([1, 1, 4]),
    coherent=st.booleans(),
    measured=st.booleans(),
)
def test_three_rounds_of_planning_and_inference(
    seed, width, snr_db, spread_db, subcarriers, coherent, measured
):
    def work():
        generator, trials = np.random.default_rng(seed), 3
        prior = generator.random((trials, 64)) ** 30 * (generator.random((trials, 64)) < 0.6)
        features = generator.uniform(STREET.inputs.low, STREET.inputs.high, (trials, 2))
        source = (
            FromPowerProfiles(STREET.profiles, None) if measured else FromCodebook(hil.Codebook(16, 1, 4))
        )
        likelihood, snr = (
            Likelihood(spread_db, subcarriers, source.trusted_energy),
            float(maths.from_db(snr_db)),
        )
        hypotheses = source.build(prior, features, width)
        posterior, seen = (
            Posterior(hypotheses, likelihood, snr, 256, coherent=coherent),
            [astuple(hypotheses)],
        )
        for slots in (1, min(width, 4), min(width, 14)):
            moments, held = posterior.moments(), np.arange(width) % 3 * (slots > 1)
            places, shares = next_beams(moments, likelihood, posterior.energy, snr * 200, slots)
            seen += [astuple(moments), places, shares, allocate_pilots(moments, likelihood, snr, 101, held)]
            if width >= 3:
                seen.append(allocate_three_slots(moments, likelihood, snr, 101))
            noise = generator.standard_normal((trials, slots, 2 * subcarriers)).view(complex)
            posterior.update(places, shares * 9, noise / 4 + np.sqrt(snr) * (places == 0)[:, :, None])
            seen.append(astuple(posterior.decide()))
        return seen

    assert_twins(work)


def test_the_network_for_one_position():
    inputs = np.random.default_rng(0).normal(0, [[1]] * 40 + [[1e9]] * 5, (45, 2))
    assert_twins(lambda: [STREET.network.forward(row[None]) for row in inputs])


@pytest.mark.parametrize(
    "impairments",
    [{}, {"adc_bits": 8}, {"adc_bits": 6, "adc_headroom_db": 3, "dc_offset_db": -5}, {"adc_headroom_db": 30}],
)
def test_the_simulated_samples(impairments):
    frame, shot = Modem(Waveform()).frame((5, 3000, 1)), FrameId(7, 1, 0)
    taps = np.random.default_rng(0).standard_normal((3, 2)).view(complex) * 40

    def work():
        signal = through_beams(frame, taps)
        return signal, Converter(Impairments(**impairments), 3).capture(
            shot, signal.astype(np.complex64)
        ).tobytes()

    assert_twins(work)
