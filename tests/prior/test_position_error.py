import numpy as np
import pytest

import hil
from hil.config.prior import Location
from hil.prior.known import TablePrior
from hil.prior.source import open_prior


def test_a_model_is_averaged_over_the_stated_error():
    prior, place = open_prior(hil.resolve().pipeline), np.array([[3.0, 14.0]])
    expected = prior.probabilities(place + 1.5 * np.random.default_rng(0).normal(size=(4000, 2))).mean(axis=0)
    sharp = prior.probabilities(place)[0]
    prior.allow_for(1.5)
    assert abs(prior.probabilities(place)[0] - expected).sum() < 0.1 < 0.5 < abs(sharp - expected).sum()
    assert (prior.probabilities(np.vstack([place + 1, place]))[1] == prior.probabilities(place)[0]).all()


def test_a_table_weighs_its_rows_by_bayes_rule():
    prior = TablePrior([Location(position=(0, 0), beams={0: 1}), Location(position=(3, 0), beams={1: 1})], 2)
    prior.allow_for(2.0)
    odds = np.exp((4 - 1) / 8)
    assert prior.beliefs([0], np.array([[1.0, 5.0]]), np.zeros(1)).raw_prior[0, 0] == pytest.approx(
        odds / (1 + odds)
    )


def test_stating_the_error_wins_gain_and_an_honest_confidence():
    variants = {"unstated": {}, "stated": {"prior.accuracy_m": "reported"}}
    unstated, stated = hil.sweep(
        policies="adaptive", snr_db=-14, gps_error_m=2, variants=variants, trials=1500, workers=1
    ).rows
    assert stated.mean_gain > unstated.mean_gain + 0.05
    assert stated.calibration_error < 0.1 < 0.25 < unstated.calibration_error
