from dataclasses import replace
from itertools import groupby, pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hil.engine.scoring import Scores
from hil.engine.statistics import Statistics


def scores(lengths, seed=0):
    """Each drive has a level of its own, and a tenth of the trials have no score."""
    random, drives = np.random.default_rng(seed), np.arange(len(lengths)).repeat(lengths)
    count = len(drives)
    gain = np.minimum(random.uniform(0.2, 1, len(lengths))[drives] + random.uniform(0, 0.3, count), 1)
    gain[1:][random.random(count - 1) < 0.1] = np.nan
    ones = np.ones(count, dtype=np.int64)
    return Scores(
        gain, gain < 1, ones == 1, ones, ones, gain * np.nan, held=random.integers(0, 2, count), drives=drives
    )


def part(whole, start, stop):
    return Scores(**{name: values[start:stop] for name, values in vars(whole).items() if values is not None})


@given(
    st.lists(st.integers(1, 9), min_size=1, max_size=8),
    st.lists(st.integers(0, 72), max_size=5),
    st.integers(0, 99),
)
def test_the_measures_are_those_counted_by_hand_wherever_the_trials_are_cut(lengths, cuts, seed):
    whole, total = scores(lengths, seed), Statistics()
    for start, stop in pairwise([0, *sorted(cuts), 99]):
        total += Statistics.of(start, part(whole, start, stop), 7, {})
        total = msgspec.json.decode(msgspec.json.encode(total), type=Statistics)
    figures = total.figures(7, {})
    assert figures == Statistics.of(0, whole, 7, {}).figures(7, {})
    kept = [
        row
        for row in zip(whole.drives, whole.held, whole.gain < 10**-0.3, whole.gain, strict=True)
        if row[3] >= 0
    ]
    switches = [a[1] != b[1] for a, b in pairwise(kept) if a[0] == b[0]]
    outages = [len(list(run)) for (_, out), run in groupby(kept, lambda row: (row[0], row[2])) if out]
    assert figures["drives"] == len({row[0] for row in kept})
    assert figures["outage"] == pytest.approx(sum(outages) / len(kept))
    assert figures["outage_length"] == (pytest.approx(np.mean(outages)) if outages else None)
    assert figures.get("switch_rate") == (pytest.approx(np.mean(switches)) if switches else None)


def test_equal_drives_give_students_interval_of_their_means():
    whole = scores([20] * 12)
    whole = replace(whole, gain=np.nan_to_num(whole.gain, nan=0.5))
    means = whole.gain.reshape(12, 20).mean(axis=1)
    expected = stats.t.interval(0.95, 11, means.mean(), stats.sem(means))
    assert Statistics.of(0, whole, None, {}).measures()["mean_gain_ci"] == pytest.approx(expected, abs=1e-5)


def test_intervals_over_drives_hold_the_truth_where_those_over_trials_do_not():
    truth = Statistics.of(0, replace(scores([5] * 40_000), drives=None), None, {}).measures()
    covered = np.zeros((2, 2))
    for seed in range(1, 201):
        whole = scores(np.random.default_rng(seed).integers(20, 80, 25), seed)
        for row, each in enumerate((whole, replace(whole, drives=None))):
            found = Statistics.of(0, each, None, {}).measures()
            covered[row] += [
                found[f"{n}_ci"][0] <= truth[n] <= found[f"{n}_ci"][1] for n in ("mean_gain", "miss_rate")
            ]
    assert (covered[0] >= 180).all() and (covered[1] < 110).all()


def test_one_drive_gives_no_interval():
    found = Statistics.of(0, scores([50]), None, {}).measures()
    assert found["mean_gain_ci"] == found["miss_rate_ci"] == (0, 1)
