"""Interference in plain numpy, in units in which a noise sample has power 1. Bursts come at random times."""

import numpy as np


def white(rng, count):
    return rng.normal(scale=np.sqrt(0.5), size=(count, 2)) @ [1, 1j]


def tone(rng, count, frequency, power_db, drift=0.0):
    time = np.arange(count)
    return 10 ** (power_db / 20) * np.exp(
        2j * np.pi * (rng.random() + frequency * time + drift * time**2 / 2)
    )


def bursts(rng, count, length, power_db, duty):
    on = np.zeros(count)
    for start in rng.integers(-length, count, rng.poisson((count + length) * duty / length)):
        on[max(start, 0) : start + length] = 1
    return on * white(rng, count) * 10 ** (power_db / 20)


def band(rng, count, centre, width, density_db):
    inside = abs(np.fft.fftfreq(2 * count) - centre) < width / 2
    return np.fft.ifft(np.fft.fft(white(rng, 2 * count)) * inside)[:count] * 10 ** (density_db / 20)


ROOMS = {
    "spur": lambda rng, count: tone(rng, count, 0.25, 0),
    "strong drifting spur": lambda rng, count: tone(rng, count, 0.26, 20, 5e-8),
    "comb": lambda rng, count: sum(tone(rng, count, 0.003 + k / 8, -3) for k in range(8)),
    "sweep": lambda rng, count: tone(rng, count, rng.random(), 10, 3e-5),
    "impulses": lambda rng, count: bursts(rng, count, 1, 25, 0.003),
    "short bursts": lambda rng, count: bursts(rng, count, 20, 20, 0.05),
    "bursts and a spur": lambda rng, count: bursts(rng, count, 200, 20, 0.05) + tone(rng, count, 0.251, -6),
    "neighbour": lambda rng, count: band(rng, count, 0.0, 0.16, 45),
}
