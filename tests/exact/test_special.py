import numpy as np
import pytest
from scipy.special import i0e

from hil.exact.bessel import log_i0


def test_log_i0_against_scipy():
    x = np.concatenate([np.linspace(0, 70, 9999), [64, 1e3, 1e9]])
    assert log_i0(x) == pytest.approx(np.log(i0e(x)) + x, abs=1e-5)
    assert log_i0(x)[0] == 0
