"""Work that reaches each kernel. Inputs are built from + - * / alone, so results can be pinned."""

from dataclasses import astuple, replace
from functools import cache
from pathlib import Path

import numpy as np

import hil
from hil.bank.fitting import fit_bank
from hil.config.impairments import Impairments
from hil.config.waveform import Waveform
from hil.exact import maths
from hil.method.selection import select
from hil.phy.modem import Modem
from hil.policies.bayesian.hypotheses import FromCodebook, FromPowerProfiles
from hil.policies.bayesian.knowledge_gradient import next_beams
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.low_snr_allocation import allocate_three_slots
from hil.policies.bayesian.pilot_allocation import allocate_pilots
from hil.policies.bayesian.posterior import Posterior
from hil.policies.tracking.particles import Motion
from hil.prior.inputs import Inputs
from hil.prior.trained import ModelPrior
from hil.radio.interfaces import FrameId
from hil.routes.route_map import SUCCESSORS
from sim_backend.converter import Converter
from sim_backend.payload import unpacked
from sim_backend.propagation import Propagation

STREET = hil.load_model(Path(__file__).parents[2] / "pipelines/street.model")


def skewed(generator, shape, squarings):
    """Uniform numbers to the power 2^squarings."""
    values = generator.random(shape)
    for _ in range(squarings):
        values = values * values
    return values


def on_the_street(generator, count):
    return STREET.inputs.low + (STREET.inputs.high - STREET.inputs.low) * generator.random((count, 2))


@cache
def bank_on_a_grid(samples, axes, grid):
    generator = np.random.default_rng(samples)
    features = generator.integers(0, grid, (samples, axes)).astype(float)
    scenes = np.arange(samples) * 10 // samples
    return fit_bank(features, skewed(generator, (samples, 7), 2), scenes, geographic=False, seed=0), features


def look_up(samples=50, axes=1, grid=3):
    (bank, features), generator = bank_on_a_grid(samples, axes, grid), np.random.default_rng(0)
    around = (generator.random((10, axes)) - 0.5) * (9 * grid)
    asked = np.vstack([features[:10], around, np.full((1, axes), 1e12)])
    prior, accuracy_m = skewed(generator, (len(asked), 7), 3), np.arange(len(asked))[:, None] % 3 / 5
    built = [
        FromPowerProfiles(bank, weight).build(prior, asked, 5, accuracy_m) for weight in (None, 0.0, 0.4)
    ]
    return [astuple(each) for each in (bank.near(asked), *built)]


def inference(seed=0, width=7, snr_db=-8, spread_db=3, subcarriers=1, coherent=True, measured=True, trials=3):
    """Three rounds of planning and inference."""
    generator = np.random.default_rng(seed)
    prior = skewed(generator, (trials, 64), 5) * (generator.random((trials, 64)) < 0.6)
    source = FromPowerProfiles(STREET.profiles, None) if measured else FromCodebook(hil.Codebook(16, 1, 4))
    likelihood, snr = Likelihood(spread_db, subcarriers, source.trusted_energy), float(maths.from_db(snr_db))
    accuracy_m = np.arange(trials)[:, None] % 4
    hypotheses = source.build(prior, on_the_street(generator, trials), width, accuracy_m)
    posterior, seen = Posterior(hypotheses, likelihood, snr, 256, coherent=coherent), [astuple(hypotheses)]
    amplitudes = np.sqrt(snr) * generator.random((trials, width))
    if width >= 3:
        seen.append(allocate_three_slots(posterior.moments(), likelihood, snr, 101))
    for slots in (1, min(width, 4), min(width, 14)):
        moments, held = posterior.moments(), np.arange(width) % 3 * (slots > 1)
        places, shares = next_beams(moments, likelihood, posterior.energy, snr * 200, slots)
        seen += [tuple(moments), places, shares, allocate_pilots(moments, likelihood, snr, 101, held)]
        noise = (generator.random((trials, slots, 2 * subcarriers)) - 0.5).view(complex)
        posterior.update(places, shares * 9, noise + np.take_along_axis(amplitudes, places, 1)[:, :, None])
        seen.append(astuple(posterior.decide()))
    return seen


def beliefs(origin=None, threshold=None):
    places, model = on_the_street(np.random.default_rng(0), 40), STREET
    if origin:
        places = (places / 1e5 + origin + 180) % 360 - 180
        model = replace(STREET, inputs=Inputs.fit(places, ("position",), geographic=True))
    prior = ModelPrior(model, threshold)
    return [prior.believe(0, tuple(place), -14.0) for place in places.tolist()]


def plans(seed=0, beams=24, squarings=1, snr_db=-8, budget=4096):
    generator = np.random.default_rng(seed)
    priors = generator.integers(0, 9, (4, beams)) / 8 * skewed(generator, (4, beams), squarings)
    priors[:, 0] += 1e-9
    return [select(prior / np.cumsum(prior)[-1], snr_db, budget) for prior in priors]


def reception(seed=0, counts=(3, 200), silent=67):
    modem = Modem(Waveform(silent_pilots=silent))
    generator, parts = np.random.default_rng(seed), 2 * modem.length(counts)
    # Magnitudes far apart, so that the order of a sum shows in its bits.
    samples = np.ldexp(generator.random(parts) - 0.5, -generator.integers(0, 40, parts))
    received = modem.receive(samples.astype(np.float32).view(np.complex64), counts)
    assert received.slot_noise is None
    return astuple(received)[:6]  # the fields that were released


def simulation(**impairments):
    frame, shot = Modem(Waveform()).frame((5, 3000, 1)), FrameId(7, 1, 0)
    responses = (np.random.default_rng(0).random((4, 2)) * 80 - 40).view(complex)
    arrived = unpacked(
        Propagation(Waveform(), Impairments(), 3).on_air(shot, frame, responses, (3, 0, 2), 0.7)
    )
    return arrived, Converter(Impairments(**impairments), 3).capture(shot, *arrived)


@cache
def motion():
    routes = ModelPrior(STREET).routes
    samples = len(routes.members)
    successors = np.random.default_rng(0).integers(0, samples, (samples, SUCCESSORS), np.uint16)
    return Motion(replace(routes, successors=successors))


def tracking():
    first, *later = on_the_street(np.random.default_rng(0), 1) + np.arange(6)[:, None] / 2
    clouds = [motion().start(first, 0.5)]
    for step, place in enumerate(later, 1):
        clouds.append(motion().predict(clouds[-1], place, step / 3, 0.5))
    return [cloud[:2] for cloud in clouds]
