import numpy as np
import pytest
from scipy import stats

from hil.engine import intervals


@pytest.mark.parametrize(("hits", "count"), [(0, 1), (0, 20), (7, 20), (20, 20), (153, 1000)])
def test_proportion_is_wilsons(hits, count):
    expected = stats.binomtest(hits, count).proportion_ci(method="wilson")
    assert intervals.proportion(hits, count) == pytest.approx((hits / count, *expected), abs=1e-9)


@pytest.mark.parametrize("count", [2, 3, 4, 10, 1000])
def test_mean_is_students(count):
    values = np.random.default_rng(count).normal(size=count)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    found = intervals.mean(values.sum(), values @ values, count, (-np.inf, np.inf))
    assert found.high - found.low == pytest.approx(expected.high - expected.low, rel=2e-3)
    assert found.value == pytest.approx(values.mean())


def test_one_value_says_nothing():
    assert intervals.mean(0.4, 0.16, 1) == (0.4, 0, 1)
