from copy import deepcopy
from functools import partial

import numpy as np
import pytest

from hil import kernels


def library():
    assert kernels.compiled(), f"{kernels.which_path()}. `python hatch_build.py` shows the compiler's errors."
    return kernels.compiled()


class Recorder:
    """The library, keeping each call. A refusal fails the test: numpy would take over unnoticed."""

    def __init__(self):
        self.library, self.calls = library(), []

    def __getattr__(self, name):
        return partial(self.call, name)

    def call(self, name, *arguments):
        self.calls.append((name, deepcopy(arguments)))
        try:
            return getattr(self.library, name)(*arguments)
        except Exception as error:
            pytest.fail(f"{name} refused its arguments: {error!r}")


def run_with(module, work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernels, "compiled", lambda: module)
        patch.setattr("hil.policies.bayesian.hypotheses._BY_BANK", {})
        return work()


def assert_twins(work):
    """`work` gives the same with numpy alone and with the kernels. Returns that."""
    recorder = Recorder()
    expected, found = run_with(None, work), run_with(recorder, work)
    np.testing.assert_equal(found, expected)
    assert recorder.calls
    return found
