"""A made-up road: position says roughly where a wide beam points, and each drive has its own GPS error."""

from functools import cache

import numpy as np

from hil.bank.fitting import fit_bank
from hil.policies.interface import Beliefs

BEAMS = 32


def drives(scenes, each, seed, drift=1.0):
    """Features (M, 2), powers (M, 32) and scenes (M,). The second feature says nothing."""
    random = np.random.default_rng(seed)
    scene = np.repeat(np.arange(scenes), each)
    where = random.uniform(4, 27, len(scene))
    features = np.stack(
        [where + drift * random.normal(size=scenes)[scene], random.normal(size=len(scene))], 1
    )
    powers = 0.03 + np.exp(-np.square(np.arange(BEAMS) - where[:, None]) / 4)
    return features, powers / powers.max(axis=1, keepdims=True), scene


@cache
def bank():
    return fit_bank(*drives(40, 25, seed=0), geographic=False, seed=0)


def in_degrees(metres):
    """(M, 2) metres east and north, near 60 degrees north, as latitude and longitude."""
    return np.array([60.0, 10.0]) + metres[:, ::-1] / [111_400, 55_800]


@cache
def gps_bank():
    """Trained while the GPS was steady, in a lane 0.2 m wide. A beam is a metre of road."""
    features, powers, scenes = drives(40, 25, seed=0, drift=0.0)
    return fit_bank(in_degrees(features * [1, 0.1]), powers, scenes, geographic=True, seed=0)


def trials(count, snr_db, subcarriers=1, spread_db=0.0):
    """Beliefs with an honest prior, responses (T, 32, K) with a phase for each beam, and gains (T, 32)."""
    features, gains, _ = drives(count, 1, seed=1)
    prior = np.exp(-np.square(np.arange(BEAMS) - features[:, :1]) / 2.2)
    prior /= prior.sum(axis=1, keepdims=True)
    random = np.random.default_rng(2)
    levels = 10 ** ((snr_db + spread_db * random.normal(size=(count, 1))) / 20)
    phases = np.exp(2j * np.pi * random.random((count, BEAMS, subcarriers)))
    beliefs = Beliefs(prior * (prior > 0.01), prior, np.full(count, float(snr_db)), features)
    return beliefs, (levels * np.sqrt(gains))[:, :, None] * phases, gains
