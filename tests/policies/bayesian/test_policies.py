import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.bank.fitting import fit_bank_to_labels
from hil.errors import InputError
from hil.policies.interface import Conditions
from hil.policies.registry import make_policy
from tests.policies.air import assert_forms_agree, beliefs_of, on_grid, run_many
from tests.policies.road import BEAMS, bank, drives, gps_bank, in_degrees, trials
from tests.policies.test_exactness import OLD_CPU

BOTH = pytest.mark.parametrize("name", ["bayes", "adaptive"])
TABLE_I = np.array([[0.7, 0.1, 0.1, 0.1], [0.6, 0.2, 0.1, 0.1], [0.5, 0.2, 0.2, 0.1], [0.4, 0.3, 0.2, 0.1]])


def on_road(name, budget=256, options=None, **conditions):
    return make_policy(name, Conditions(Codebook(BEAMS), budget, profiles=bank(), **conditions), options)


def shortfall(policy, beliefs, responses, gains):
    return 1 - gains[np.arange(len(gains)), run_many(policy, beliefs, responses)[0].beams].mean()


def four_locations(name, count, coherent=True, options=None):
    book, prior = Codebook(8), np.zeros((count, 8))
    prior[:, 1:5] = TABLE_I[np.arange(count) % 4]
    best = (prior.cumsum(axis=1) < (np.arange(count)[:, None] + 0.5) / count).sum(axis=1)
    policy = make_policy(name, Conditions(book, 256, coherent=coherent), options)
    decisions, schedules = run_many(policy, beliefs_of(prior, -12), on_grid(book, best, -12))
    return decisions.beams == best, decisions.confidence, schedules


@pytest.mark.parametrize(
    ("name", "coherent", "most"),
    [("bayes", True, 0.11), ("adaptive", True, 0.085), ("adaptive", False, 0.11)],
)
def test_four_locations_misses_less_than_the_paper_with_honest_confidence(name, coherent, most):
    # The paper's method misses 0.153, and the best single round of all 0.103. The standard error is 0.002.
    right, confidence, _ = four_locations(name, 20_000, coherent)
    assert 1 - right.mean() < most
    for part in np.array_split(confidence.argsort(), 4):
        assert right[part].mean() == pytest.approx(confidence[part].mean(), abs=0.03)


def test_stopping_early_saves_pilots_and_keeps_its_promise():
    right, confidence, schedules = four_locations("adaptive", 4000, options={"confidence": 0.9})
    pilots = np.array([sum(sum(counts) for _, counts in rounds) for rounds in schedules])
    assert pilots.mean() < 190
    assert confidence[pilots < 256].min() >= 0.9
    assert right[pilots < 256].mean() > 0.9


# On beams this wide, the two or three slots that -14 dB affords leave nothing to adapt.
@pytest.mark.parametrize(("snr_db", "most"), [(-14, 1.05), (-8, 1.0)])
def test_profiles_beat_the_paper_and_rounds_help_once_there_is_energy(snr_db, most):
    world = trials(2000, snr_db, spread_db=3)
    paper, bayes, adaptive = (
        shortfall(on_road(name, snr_spread_db=3), *world) for name in ("prior-aware", "bayes", "adaptive")
    )
    assert bayes < 0.85 * paper
    assert adaptive < most * bayes


@BOTH
@pytest.mark.parametrize("snr_db", [-17, -14, -8])
def test_labels_and_the_known_overlap_beat_the_paper(name, snr_db):
    features, powers, scenes = drives(40, 25, seed=0)
    book, world = Codebook(8, oversampling=4), trials(2000, snr_db, spread_db=3)
    labels = fit_bank_to_labels(features, powers.argmax(axis=1), scenes, book, geographic=False, seed=0)
    ours = shortfall(make_policy(name, Conditions(book, 256, 3.0, profiles=labels)), *world)
    assert ours < 0.9 * shortfall(on_road("prior-aware", snr_spread_db=3), *world)


@BOTH
def test_a_table_does_better_on_wide_beams_if_it_expects_leakage(name):
    world, conditions = trials(2000, -17, spread_db=3), Conditions(Codebook(BEAMS), 256, 3.0)
    ideal, leaky = (shortfall(make_policy(name, conditions, {"leakage": on}), *world) for on in (False, True))
    assert leaky < 0.95 * ideal


@BOTH
@pytest.mark.parametrize(
    ("budget", "subcarriers", "coherent"), [(1, 1, True), (5, 1, False), (256, 3, True), (999, 1, False)]
)
def test_one_belief_and_a_batch_agree_at_any_snr(name, budget, subcarriers, coherent):
    beliefs, responses, _ = trials(24, -8, subcarriers)
    beliefs = replace(beliefs, snr_db=np.resize([-30.0, -18, -8, 0, 6, 30], 24))
    options = {"confidence": 0.8} if name == "adaptive" else None
    policy = on_road(name, budget, options, subcarriers=subcarriers, coherent=coherent, snr_spread_db=3)
    _, schedules = assert_forms_agree(policy, beliefs, responses)
    if name == "bayes":
        assert {sum(counts) for ((_, counts),) in schedules} == {budget}


@BOTH
@pytest.mark.parametrize(
    "book", [Codebook(1), Codebook(2), Codebook(8, 1, 4), Codebook(4, 4, 2), Codebook(1024)]
)
@pytest.mark.parametrize("subcarriers", [1, 8])
def test_any_codebook_finds_the_beam_at_high_snr(name, book, subcarriers):
    random = np.random.default_rng(0)
    best, prior = random.integers(0, book.beams, 6), np.zeros((6, book.beams))
    for row in range(6):
        prior[row, random.integers(0, book.beams, 3 * row + 1)] = 1
        prior[row, best[row]] = 0.2
    policy = make_policy(name, Conditions(book, 256, subcarriers=subcarriers))
    beliefs = beliefs_of(prior / prior.sum(axis=1, keepdims=True), 30)
    decisions, _ = assert_forms_agree(policy, beliefs, on_grid(book, best, 30, subcarriers))
    assert (decisions.beams == best).all()
    assert decisions.confidence.min() > 0.99


@BOTH
def test_a_strong_signal_overrules_profiles_that_do_not_fit(name):
    beliefs, _, _ = trials(300, 30)
    gains = np.random.default_rng(0).random((300, BEAMS))
    gains /= gains.max(axis=1, keepdims=True)
    # Half of the pilots measure every beam to about 2%, and a blind choice would lose 0.5.
    assert shortfall(on_road(name), beliefs, np.sqrt(1000 * gains)[:, :, None] + 0j, gains) < 0.01


@BOTH
def test_a_prior_that_has_moved_is_followed(name):
    beliefs, responses, gains = trials(300, -8)
    moved = replace(beliefs, features=np.where(beliefs.features < 15, 25.0, 6.0) * [1, 0])
    paper = shortfall(on_road("prior-aware"), moved, responses, gains)
    assert shortfall(on_road(name), moved, responses, gains) < paper
    assert shortfall(on_road(name, options={"prior_weight": 0}), moved, responses, gains) > 2 * paper


@BOTH
def test_a_wrong_noise_estimate_costs_little(name):
    beliefs, responses, gains = trials(1000, -14, subcarriers=4)
    exact = shortfall(on_road(name, subcarriers=4), beliefs, responses, gains)
    policy, scaled = on_road(name, subcarriers=4), []
    rounds = policy.align_many

    def misjudged(given):
        running, answer = rounds(given), None
        try:
            while True:
                answer = yield running.send(answer)
                answer = replace(answer, averages=answer.averages * np.sqrt(1.05))
                scaled.append(answer)
        except StopIteration as stop:
            return stop.value

    policy.align_many = misjudged
    assert shortfall(policy, beliefs, responses, gains) < 1.1 * exact
    assert scaled


@pytest.mark.parametrize("options", [{"rounds": 0}, {"confidence": 90}, {"prior_weight": -1}])
def test_impossible_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        on_road("adaptive", options=options)


SCRIPT = """
import hashlib, sys
import numpy as np
from hil.arrays.codebook import Codebook
from hil.policies.interface import Beliefs, Conditions
from hil.bank.power_profiles import PowerProfileBank
from hil.policies.registry import make_policy
from tests.policies.air import run_many

with np.load(sys.argv[1]) as file:
    arrays = dict(file)
snr_db = np.resize([-18.0, -14, -8, 0, 20], 200)
beliefs = Beliefs(arrays["prior"], arrays["prior"], snr_db, arrays["features"])
digest = hashlib.sha256()
for name in ("bayes", "adaptive"):
    for bank in (None, PowerProfileBank.from_arrays(arrays)):
        policy = make_policy(name, Conditions(Codebook(16, 1, 2), 256, 3.0, profiles=bank))
        decisions, schedules = run_many(policy, beliefs, arrays["responses"])
        digest.update(repr((decisions.beams.tolist(), decisions.confidence.tolist(), schedules)).encode())
print(digest.hexdigest())
"""


def test_plans_decisions_and_confidence_do_not_depend_on_the_cpu_path(tmp_path):
    beliefs, responses, _ = trials(200, -8)
    inputs = {"prior": beliefs.raw_prior, "features": in_degrees(beliefs.features), "responses": responses}
    np.savez(tmp_path / "inputs.npz", **inputs, **gps_bank().to_arrays())
    command = [sys.executable, "-c", SCRIPT, tmp_path / "inputs.npz"]
    usual, old = (
        subprocess.check_output(command, env=os.environ | extra, cwd=Path(__file__).parents[3])
        for extra in ({}, OLD_CPU)
    )
    assert len(usual.strip()) == 64
    assert usual == old
