"""The verdict on made-up powers, against a cable that is simulated here wire by wire."""

import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.config.steering import Steering
from hil.radio.steering_checks.line_faults import LineFault, index_candidates, judge, likelier_pin_order
from hil.radio.steering_checks.single_path import fit_single_path
from hil.radio.steering_checks.tone_power import Powers


def bench(codebook):
    bits = codebook.beams.bit_length() - 1
    settings = Steering(pins=tuple(range(bits)), latch_pin=bits)
    last, latch = codebook.beams - 1, 1 << bits
    states = np.array([[0, 0, latch, last, last | latch, beam, beam | latch] for beam in range(last + 1)])
    return settings, states, list(index_candidates(settings, states))


def reached(states, cable):
    """`cable` changes a list of levels in place, of which the last is the latch."""
    entries, entry, latch, lines = [], 0, 0, int(states.max()).bit_length()
    for probe in states:
        for word in probe:
            levels = [word >> pin & 1 for pin in range(lines)]
            cable(levels)
            if levels[-1] > latch:
                entry = sum(level << bit for bit, level in enumerate(levels[:-1]))
            latch = levels[-1]
        entries.append(entry)
    return entries


def stuck(pin, level):
    return lambda levels: levels.__setitem__(pin, level)


def short(first, second, winner):
    def join(levels):
        levels[first] = levels[second] = winner(levels[first], levels[second])

    return join


def received(codebook, cosines, gains=(1,)):
    channel = np.array(gains) @ codebook.plane_wave(np.array(cosines), np.array(cosines) / 2, 1.0)
    powers = np.abs(codebook.weights @ channel.conj()) ** 2
    return powers / powers.max()


def measured(powers, energy, random):
    """With this much energy over the noise on the best beam."""
    error = np.sqrt(50 + powers * energy) / energy
    return Powers(powers + error * random.normal(size=len(powers)), error, 0.0, 40 / energy)


@pytest.mark.parametrize("codebook", [Codebook(64), Codebook(16, oversampling=4), Codebook(8, rows=8)])
def test_each_fault_of_each_line_is_named(codebook):
    _, states, candidates = bench(codebook)
    powers, random = received(codebook, [0.21, -0.55], [1, 0.2j]), np.random.default_rng(0)
    cases = [(stuck(pin, level), LineFault("stuck", (pin,))) for pin in range(6) for level in (0, 1)]
    cases += [(stuck(6, level), LineFault("frozen")) for level in (0, 1)]
    cases += [
        (short(pin, pin + 1, wins), LineFault("shorted", (pin, pin + 1)))
        for pin in range(6)
        for wins in (min, max)
    ]
    for cable, fault in cases:
        verdict = judge(candidates, measured(powers[reached(states, cable)], 1e8, random), codebook)
        assert verdict.found == [fault]
    assert judge(candidates, measured(powers, 1e8, random), codebook)[:2] == ([], [])


def test_two_dead_pins_are_not_called_a_short():
    codebook = Codebook(64)
    _, states, candidates = bench(codebook)
    entries = reached(states, lambda levels: [stuck(1, 0)(levels), stuck(2, 1)(levels)])
    powers = measured(received(codebook, [0.21])[entries], 1e7, np.random.default_rng(0))
    assert set(judge(candidates, powers, codebook).found) == {("stuck", (1,)), ("stuck", (2,))}


@pytest.mark.parametrize("codebook", [Codebook(64), Codebook(16, oversampling=4), Codebook(8), Codebook(4)])
def test_a_sound_array_is_not_accused_on_any_channel_or_link(codebook):
    settings, _, candidates = bench(codebook)
    random = np.random.default_rng(1)
    # On a beam, and half way between two, where neighbours are as alike as with a dead pin.
    channels = [received(codebook, [turn / codebook.beams]) for turn in range(-4, 4)]
    for paths in random.integers(1, 5, 60):
        gains = 10 ** -random.random(paths) * np.exp(2j * np.pi * random.random(paths))
        channels.append(received(codebook, random.uniform(-1, 1, paths), gains))
    for powers in channels:
        powers = measured(powers, 10 ** random.uniform(1, 7), random)
        assert not judge(candidates, powers, codebook).found
        assert not likelier_pin_order(settings, range(codebook.beams), powers, codebook)


def test_a_path_between_the_only_two_beams_cannot_tell():
    codebook = Codebook(2)
    powers = measured(received(codebook, [0.5]), 1e8, np.random.default_rng(0))
    verdict = judge(bench(codebook)[2], powers, codebook)
    assert not verdict.found and LineFault("frozen") in verdict.open


def test_a_link_that_fades_between_sweeps_proves_nothing():
    codebook, random = Codebook(64), np.random.default_rng(0)
    _, states, candidates = bench(codebook)
    fading = received(codebook, [0.21])[reached(states, stuck(3, 0))] * random.uniform(0.7, 1.3, 64)
    verdict = judge(candidates, measured(fading, 1e7, random)._replace(fluctuation=0.5), codebook)
    assert LineFault("stuck", (3,)) in verdict.found + verdict.open


@pytest.mark.parametrize("pins", [(5, 4, 3, 2, 1, 0), (3, 1, 2, 0, 4, 5)])
def test_crossed_wires_show_on_one_path(pins):
    codebook = Codebook(64)
    entries = [sum((word >> pin & 1) << bit for bit, pin in enumerate(pins)) for word in range(64)]
    powers = measured(received(codebook, [0.21])[entries], 1e8, np.random.default_rng(0))
    assert likelier_pin_order(bench(codebook)[0], range(64), powers, codebook) == pins


@pytest.mark.parametrize("codebook", [Codebook(16, oversampling=2), Codebook(8, rows=4)])
def test_one_path_is_explained_and_two_are_not(codebook):
    assert fit_single_path(codebook, received(codebook, [0.37])).unexplained < 0.03
    assert fit_single_path(codebook, received(codebook, [0.37, -0.6], [1, 1])).unexplained > 0.25
