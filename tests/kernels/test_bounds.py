"""No argument makes a kernel reach outside an array. `make sanitize` repeats this under AddressSanitizer.

Each case is a real call with some of its arguments spoilt. It runs with its arrays set among zeros, and again
among other bytes: a stray read makes the two results differ, and a stray write changes the surroundings.
"""

import os
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.kernels import twin
from tests.kernels import workloads
from tests.kernels.twins import Recorder, library, run_with

KERNELS = """allocate_three_slots allocate_units believe blend cells decide digitise draw_gains drift follow
gaussians likeliest log_prior moments next_beams on_air plan receive relocate search update
""".split()  # noqa: SIM905
EXTREMES = (-1, 0, 1, 255, 65535, 1 << 62, -(1 << 62), 0.999, 1e300, np.inf, -np.inf, np.nan)
MARGIN = 1024
SANITIZED = "libasan" in os.environ.get("LD_PRELOAD", "")


@cache
def real_calls():
    recorder = Recorder()
    for name in ("beliefs", "plans", "reception", "simulation", "tracking", "look_up", "inference"):
        run_with(recorder, getattr(workloads, name))
    return dict(recorder.calls)


def leaves(value):
    return [leaf for each in value for leaf in leaves(each)] if isinstance(value, tuple | list) else [value]


def rebuilt(value, new_leaves):
    return (
        tuple(rebuilt(each, new_leaves) for each in value)
        if isinstance(value, tuple | list)
        else next(new_leaves)
    )


def resized(array, old, new):
    """With every axis of length `old` cut or repeated to `new`."""
    for axis in np.flatnonzero(np.equal(array.shape, old)):
        array = array.take(np.arange(new), axis, mode="wrap")
    return array


def spoilt(value):
    if not isinstance(value, np.ndarray):
        nearby = (value[1:],) if isinstance(value, bytes) else (value - 1, value + 1, value * 1000)
        return [*nearby, *EXTREMES, None]
    forms = [None, value[0], value[None], value.T, value[::-1], value.real.astype(np.int8)]
    forms += [resized(value, size, new) for size in set(value.shape) - {0} for new in (0, size - 1, size + 1)]
    for number in (*EXTREMES, value.max(initial=0) + 1):
        forms.append(np.full_like(value, np.array(number).real.astype(value.dtype)))
        forms.append(value.copy())
        forms[-1].reshape(-1)[-1:] = forms[-2].reshape(-1)[-1:]
    return forms


def outcome(name, arguments, filler):
    """With `filler` None, each array has its own allocation, whose ends AddressSanitizer guards."""
    placed, margins = [], []
    for leaf in arguments:
        if isinstance(leaf, np.ndarray) and filler is not None and leaf.flags.c_contiguous:
            room = np.full(leaf.nbytes + 2 * MARGIN, filler, np.uint8)
            room[MARGIN:-MARGIN] = np.frombuffer(leaf.tobytes(), np.uint8)
            placed.append(room[MARGIN:-MARGIN].view(leaf.dtype).reshape(leaf.shape))
            margins += [room[:MARGIN], room[-MARGIN:]]
        else:
            placed.append(leaf.copy("K") if isinstance(leaf, np.ndarray) else leaf)
    result = twin(name, *rebuilt(real_calls()[name], iter(placed)))
    assert all((margin == filler).all() for margin in margins)
    return [
        each.tobytes() if isinstance(each, np.ndarray) else repr(each) for each in leaves([result, placed])
    ]


def assert_stays_inside(name, arguments):
    alone = outcome(name, arguments, None)
    if not SANITIZED:  # which is the judge there, and sees nothing within the margins
        assert outcome(name, arguments, 0) == outcome(name, arguments, 0x41) == alone


@pytest.fixture(autouse=True)
def any_cast():
    with np.errstate(all="ignore"):
        yield


def test_these_are_all_the_kernels():
    exported = [name for name, value in vars(library()).items() if callable(value) and name.islower()]
    assert sorted(exported) == sorted(real_calls()) == KERNELS


@pytest.mark.parametrize("name", KERNELS)
def test_each_argument_spoilt_in_each_way(name):
    arguments = leaves(real_calls()[name])
    for place, value in enumerate(arguments):
        for form in spoilt(value):
            assert_stays_inside(name, [*arguments[:place], form, *arguments[place + 1 :]])


@settings(max_examples=400)
@given(name=st.sampled_from(KERNELS), data=st.data())
def test_sizes_that_change_together_and_several_spoilt_arguments(name, data):
    arguments = leaves(real_calls()[name])
    old = data.draw(st.sampled_from(sorted({size for each in arguments for size in np.shape(each)} - {0})))
    new = data.draw(st.integers(0, 70) | st.sampled_from([old, 257, 513, 1025]))
    if max(np.size(each) * (new / old) ** np.shape(each).count(old) for each in arguments) < 1e6:
        arguments = [
            resized(each, old, new) if np.ndim(each) else new if each == old else each for each in arguments
        ]
    for place in data.draw(st.sets(st.integers(0, len(arguments) - 1), max_size=2)):
        if 0 < np.size(arguments[place]) < 1e4:
            forms = spoilt(arguments[place])
            arguments[place] = forms[data.draw(st.integers(0, len(forms) - 1))]
    assert_stays_inside(name, arguments)


@pytest.mark.parametrize("name", KERNELS)
def test_an_array_with_an_axis_too_many_is_refused(name):
    arguments = leaves(real_calls()[name])
    assert outcome(name, arguments, None)[0] != "None"
    for place in np.flatnonzero([isinstance(each, np.ndarray) for each in arguments]):
        changed = [*arguments[:place], arguments[place][..., None], *arguments[place + 1 :]]
        assert outcome(name, changed, None)[0] == "None"
