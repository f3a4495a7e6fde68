import re
import sys

import numpy as np
import pytest

from hil.kernels.build import SWITCH


def loaders():
    modules = [module for name, module in sys.modules.items() if name.startswith(("hil.", "sim_backend."))]
    named = [pair for module in modules for pair in vars(module).items()]
    return {value for name, value in named if re.fullmatch("[a-z]+_kernels", name)}


def assert_twins(work):
    """`work` gives the same with numpy alone and with the kernels."""
    found = []
    try:
        for switch in "01":
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv(SWITCH, switch)
                patch.setattr("hil.policies.bayesian.hypotheses._BY_BANK", {})
                for load in loaders():
                    load.cache_clear()
                    assert (load() is None) == (switch == "0")
                found.append(work())
    finally:
        for load in loaders():
            load.cache_clear()
    np.testing.assert_equal(*found)
