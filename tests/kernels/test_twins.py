"""The compiled kernels against the numpy code that they stand for, bit for bit."""

import hashlib
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.config.waveform import Waveform
from hil.errors import AttemptError, HilWarning, InputError
from hil.phy.modem import Modem
from hil.prior.trained import ModelPrior
from tests.kernels import workloads
from tests.kernels.twins import assert_twins

SEEDS = st.integers(0, 1000)
MANY = {"width": 24, "trials": 150}


def digest(value):
    """Of nested numbers and arrays, whatever their types."""
    if isinstance(value, tuple | list):
        return hashlib.sha256("".join(map(digest, value)).encode()).hexdigest()[:12]
    return hashlib.sha256(np.asarray(0 if value is None else value, "<c16").tobytes()).hexdigest()


# A changed constant changes both twins alike, so each result is also held to what release 0.2.0 gave.
@pytest.mark.parametrize(
    ("name", "keys", "released"),
    [
        ("beliefs", {}, "2a9120717d03"),
        ("plans", {}, "b05063f2797f"),
        ("reception", {}, "5a0653467559"),
        ("simulation", {}, "9489014f5f3d"),
        ("tracking", {}, "124f8cafb349"),
        ("inference", MANY | {"snr_db": -14}, "a4b4de259242"),
        ("inference", MANY | {"snr_db": 3, "coherent": False}, "7e465c9a74c4"),
        ("inference", MANY | {"snr_db": 10, "subcarriers": 4, "measured": False}, "66400601def9"),
    ],
)
def test_both_give_the_released_results(name, keys, released):
    assert digest(assert_twins(partial(getattr(workloads, name), **keys))) == released


@pytest.mark.parametrize(("samples", "axes", "grid"), [(2, 2, 9), (50, 1, 3), (1560, 2, 4), (4000, 3, 500)])
def test_the_look_up_with_few_samples_and_with_ties(samples, axes, grid):
    assert_twins(partial(workloads.look_up, samples, axes, grid))


@given(
    seed=SEEDS,
    width=st.sampled_from([1, 2, 3, 4, 7, 13, 24, 64]),
    snr_db=st.sampled_from([-30, -14, -8, 0, 25]),
    spread_db=st.sampled_from([0, 3, 8]),
    subcarriers=st.sampled_from([1, 1, 4]),
    coherent=st.booleans(),
    measured=st.booleans(),
)
def test_three_rounds_of_planning_and_inference(**keys):
    assert_twins(partial(workloads.inference, **keys))


@pytest.mark.parametrize("origin", [None, (48.1, 179.99995)])
@pytest.mark.parametrize("threshold", [0.0, 1.0])
def test_a_belief_from_metres_and_from_degrees(origin, threshold):
    assert_twins(partial(workloads.beliefs, origin, threshold))


def test_the_compiled_belief_still_warns_and_refuses():
    with pytest.warns(HilWarning, match="outside the training area"):
        ModelPrior(workloads.STREET).believe(0, (1e4, 0.0), -14.0)
    for features, words in [((np.nan, 0.0), "not a finite number"), ((1.0, 2.0, 3.0), "takes 2 numbers")]:
        with pytest.raises(InputError, match=words):
            ModelPrior(workloads.STREET).believe(0, features, -14.0)


@given(
    seed=SEEDS,
    beams=st.sampled_from([1, 2, 5, 24, 64, 160]),
    squarings=st.sampled_from([0, 3, 8]),
    snr_db=st.sampled_from([-80, -20, -14, -8, 0, 80]),
    budget=st.sampled_from([1, 2, 7, 256, 4096, 1 << 20]),
)
def test_algorithm_1(**keys):
    assert_twins(partial(workloads.plans, **keys))


@given(
    seed=SEEDS,
    counts=st.lists(st.integers(1, 12) | st.integers(1, 700), min_size=1, max_size=6),
    silent=st.sampled_from([16, 67, 1024, 5003]),
)
def test_receiving_a_frame(**keys):
    assert_twins(partial(workloads.reception, **keys))


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "corrupt"), (1.0, "clipping"), (0.0, "no-noise")])
def test_the_compiled_receiver_still_refuses_a_damaged_capture(value, cause):
    modem = Modem(Waveform())
    with pytest.raises(AttemptError) as raised:
        modem.receive(np.full(modem.length([9]), value, np.complex64), [9])
    assert raised.value.cause == cause


@pytest.mark.parametrize(
    "impairments",
    [{"adc_bits": 8}, {"adc_bits": 6, "adc_headroom_db": 3, "dc_offset_db": -5}, {"adc_headroom_db": 30}],
)
def test_the_simulated_converter(impairments):
    assert_twins(partial(workloads.simulation, **impairments))
