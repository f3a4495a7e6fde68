"""The bins of the live page against plain numpy, and the work that a long run costs."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from benchmarks.watch import lengthen
from hil.report.live import history
from hil.report.live.run_view import run_view
from hil.store.reader import RunStore
from hil.store.records import TrialRecord
from tests.report import folders

TRIALS = 3000
GAINS = np.random.default_rng(0).random(TRIALS)
FAILED, UNSCORED = np.arange(TRIALS) % 97 == 5, np.arange(TRIALS) % 7 == 3
KNOWN = np.where(FAILED | UNSCORED, np.nan, GAINS)


def row(number):
    if FAILED[number]:
        return TrialRecord(number, "overflow")
    whole = folders.unscored(number) if UNSCORED[number] else folders.trial(number, gain=GAINS[number])
    return whole._replace(told_snr_db=-14.0)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return folders.run(tmp_path_factory.mktemp("history") / "run", map(row, range(TRIALS)))


def assert_bins(counting, store, start, stop, trials):
    bins = counting.bins(store, start, stop, trials)
    width = bins["width"]
    first, stop = start // width * width, min(trials, -(-stop // width) * width)
    parts = [KNOWN[at : min(at + width, stop)] for at in range(first, stop, width)]
    expected = [np.nan if np.isnan(part).all() else np.nanmean(part) for part in parts]
    assert bins["exact"] and len(parts) <= 201
    np.testing.assert_allclose(bins["means"]["gain"], expected)
    assert bins["counts"]["trials"] == stop - first
    assert bins["counts"]["failed"] == FAILED[first:stop].sum()


@pytest.mark.parametrize("live", [False, True])
def test_sums_taken_in_steps_as_a_run_grows_are_those_of_all_its_trials(run, monkeypatch, live):
    monkeypatch.setattr(history, "_MOST_BLOCKS", 256)
    counting = history.History()
    with RunStore(run) as store:
        for trials in (1, 2, 150, 257, 700, 701, 2049, TRIALS):
            while counting.counted < trials:
                counting.count(store, trials, 333, live=live)
            assert_bins(counting, store, 0, trials, trials)
        for start, stop in [(5, 6), (90, 110), (1001, 1700), (37, 2900)]:
            assert_bins(counting, store, start, stop, TRIALS)
    assert counting.failures == {"overflow": FAILED.sum()}
    assert counting.latest_failed == np.flatnonzero(FAILED)[-12:].tolist()


def test_a_sample_stands_in_until_the_sums_are_there_and_says_so(run):
    counting = history.History()
    with RunStore(run) as store:
        counting.count(store, TRIALS, 100, live=False)
        bins = counting.bins(store, 0, TRIALS, TRIALS)
    assert not bins["exact"] and bins["counts"]["trials"] == pytest.approx(TRIALS)
    assert bins["overall"]["gain"] == pytest.approx(np.nanmean(KNOWN), abs=0.03)


def test_opening_a_run_costs_the_same_however_long_it_is(tmp_path, monkeypatch):
    def steps_to_open(trials):
        """SQLite's own count of its work, which a busy machine does not change."""
        folder = folders.run(tmp_path / str(trials))
        lengthen(folder, trials)
        steps = []

        def counting(*arguments, **options):
            db = connect(*arguments, **options)
            db.set_progress_handler(lambda: steps.append(1), 1000)
            return db

        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", counting)
            answers = run_view(folder).answers
            assert answers["state"]({})["trials"] == answers["history"]({})["trials"] == trials
            assert answers["trial"]({"number": str(trials - 1)})["row"]["trial"] == trials - 1
        return len(steps)

    connect = sqlite3.connect
    assert steps_to_open(160_000) < 1.2 * steps_to_open(20_000)


def test_another_run_in_the_same_folder_is_counted_anew(tmp_path):
    folder = folders.run(tmp_path / "run")
    answer = run_view(folder).answers["history"]
    assert answer({})["overall"]["gain"] == 0.75
    with closing(sqlite3.connect(folder / "run.sqlite")) as db, db:
        db.execute("UPDATE trials SET gain = 0.25, time_s = 5")
    assert answer({})["overall"]["gain"] == 0.25
