"""The compiled kernels against the numpy code that they stand for, bit for bit."""

from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.bank.fitting import fit_bank
from hil.config.impairments import Impairments
from hil.config.waveform import Waveform
from hil.errors import AttemptError, HilWarning, InputError
from hil.exact import maths
from hil.kernels.build import SWITCH, kernels_of
from hil.method.quick_selection import select_quickly
from hil.phy.frame import against_noise
from hil.phy.modem import Modem
from hil.policies.bayesian.hypotheses import FromCodebook, FromPowerProfiles
from hil.policies.bayesian.knowledge_gradient import next_beams
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.low_snr_allocation import allocate_three_slots
from hil.policies.bayesian.pilot_allocation import allocate_pilots
from hil.policies.bayesian.posterior import Posterior
from hil.prior.inputs import Inputs
from hil.prior.trained import ModelPrior
from hil.radio.interfaces import FrameId
from sim_backend.converter import Converter
from sim_backend.payload import unpacked
from sim_backend.propagation import Propagation
from tests.kernels.twins import assert_twins

ROOT = Path(__file__).parents[2]
SOURCES = sorted([*ROOT.glob("hil/**/*.c"), *ROOT.glob("sim_backend/*.c")])
STREET = hil.load_model(ROOT / "pipelines/street.model")


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)
def test_it_builds_here_and_can_be_switched_off(source, monkeypatch):
    monkeypatch.setenv(SWITCH, "1")
    assert kernels_of(source)() is not None, "run with HIL_DEBUG=1 to see the compiler's output"
    monkeypatch.setenv(SWITCH, "0")
    assert kernels_of(source)() is None


def test_without_a_compiler_a_run_has_the_same_digest(hil):
    words = ("run", "--policy", "adaptive", "--trials", 20, "--in-process")
    bare = hil.json(*words, env={"CC": "no-such-compiler", "XDG_CACHE_HOME": str(hil.folder / "cache")})
    assert not list(hil.folder.glob("cache/**/*.so"))
    assert bare["digest"] == hil.json(*words)["digest"]


def test_an_argument_is_converted_only_where_nothing_is_lost():
    plan, prior = kernels_of(ROOT / "hil/method/selection.c")().plan, np.array([0.25, 0.5, 0.125, 0.125])
    for alike in (prior.astype(np.float32), prior.astype(">f8"), prior.repeat(2)[::2], prior.tolist()):
        assert plan(maths.LOG_TABLE, alike, 1.0, 64) == plan(maths.LOG_TABLE, prior, 1.0, 64)
    for wrong in ((prior + 1j, 1.0, 64), (["a"], 1.0, 64), (None, 1.0, 64), (prior, "a", 64), (prior, 1.0)):
        with pytest.raises(TypeError):
            plan(maths.LOG_TABLE, *wrong)


@pytest.mark.parametrize(("samples", "axes", "grid"), [(2, 2, 9), (50, 1, 3), (1560, 2, 4), (4000, 3, 500)])
def test_the_look_up_with_few_samples_and_with_ties(samples, axes, grid):
    generator = np.random.default_rng(samples)
    features = generator.integers(0, grid, (samples, axes)).astype(float)
    scenes = np.arange(samples) * 10 // samples
    bank = fit_bank(features, generator.random((samples, 7)) ** 4, scenes, geographic=False, seed=0)
    asked = np.vstack([features[:10], generator.normal(0, 3 * grid, (10, axes)), np.full((1, axes), 1e12)])
    prior, accuracy_m = generator.random((len(asked), 7)) ** 8, np.arange(len(asked))[:, None] % 3 / 5
    assert_twins(lambda: astuple(bank.near(asked)))
    for weight in (None, 0.0, 0.4):
        source = FromPowerProfiles(bank, weight)
        assert_twins(lambda source=source: astuple(source.build(prior, asked, 5, accuracy_m)))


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
            seen += [tuple(moments), places, shares, allocate_pilots(moments, likelihood, snr, 101, held)]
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


@pytest.mark.parametrize("origin", [None, (48.1, 179.99995)])
@pytest.mark.parametrize("threshold", [None, 0.0, 1.0])
def test_a_belief_from_metres_and_from_degrees(origin, threshold):
    places = np.random.default_rng(0).uniform(STREET.inputs.low, STREET.inputs.high, (40, 2))
    model = STREET
    if origin:
        places = (places / 1e5 + origin + 180) % 360 - 180
        model = replace(STREET, inputs=Inputs.fit(places, ("position",), geographic=True))
    prior = ModelPrior(model, threshold)
    assert_twins(lambda: [prior.believe(0, tuple(place), -14.0) for place in places.tolist()])


def test_the_compiled_belief_still_warns_and_refuses():
    with pytest.warns(HilWarning, match="outside the training area"):
        ModelPrior(STREET).believe(0, (1e4, 0.0), -14.0)
    for features, words in [((np.nan, 0.0), "not a finite number"), ((1.0, 2.0, 3.0), "takes 2 numbers")]:
        with pytest.raises(InputError, match=words):
            ModelPrior(STREET).believe(0, features, -14.0)


@given(
    seed=st.integers(0, 1000),
    beams=st.sampled_from([1, 2, 5, 24, 25, 64]),
    steepness=st.sampled_from([0, 1, 8, 200]),
    snr_db=st.sampled_from([-80, -20, -14, -8, 0, 80]),
    budget=st.sampled_from([1, 2, 7, 256, 4096, 1 << 20]),
)
def test_algorithm_1(seed, beams, steepness, snr_db, budget):
    generator = np.random.default_rng(seed)
    priors = generator.integers(0, 9, (8, beams)) / 8 * generator.random((8, beams)) ** steepness
    priors[:, 0] += 1e-9
    assert_twins(lambda: [select_quickly(prior / prior.sum(), snr_db, budget) for prior in priors])


@given(
    seed=st.integers(0, 1000),
    counts=st.lists(st.integers(1, 12) | st.integers(1, 700), min_size=1, max_size=6),
    silent=st.sampled_from([16, 67, 1024, 5003]),
    subcarriers=st.sampled_from([1, 1, 1, 4]),
)
def test_receiving_a_frame(seed, counts, silent, subcarriers):
    modem = Modem(Waveform(silent_pilots=silent, subcarriers=subcarriers))
    generator, length = np.random.default_rng(seed), modem.length(counts)
    # Magnitudes far apart, so that the order of a sum shows in its bits.
    parts = generator.standard_normal(2 * length) * 10 ** generator.uniform(-12, -1, 2 * length)

    def work():
        reception = modem.receive(parts.astype(np.float32).view(np.complex64), counts)
        return astuple(reception), against_noise(reception)

    assert_twins(work)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "corrupt"), (1.0, "clipping"), (0.0, "no-noise")])
def test_the_compiled_receiver_still_refuses_a_damaged_capture(value, cause):
    modem = Modem(Waveform())
    with pytest.raises(AttemptError) as raised:
        modem.receive(np.full(modem.length([9]), value, np.complex64), [9])
    assert raised.value.cause == cause


@pytest.mark.parametrize(
    "impairments",
    [{}, {"adc_bits": 8}, {"adc_bits": 6, "adc_headroom_db": 3, "dc_offset_db": -5}, {"adc_headroom_db": 30}],
)
def test_the_simulated_samples(impairments):
    frame, shot = Modem(Waveform()).frame((5, 3000, 1)), FrameId(7, 1, 0)
    responses = np.random.default_rng(0).standard_normal((4, 2)).view(complex) * 40
    faults = Impairments(**impairments)

    def work():
        arrived = unpacked(Propagation(Waveform(), faults, 3).on_air(shot, frame, responses, (3, 0, 2), 0.7))
        return arrived, Converter(faults, 3).capture(shot, *arrived).tobytes()

    assert_twins(work)
