"""The bound for the mean of K powers, against scipy, simulated pilots and brute force."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import hil
from hil.cli.main import build_app
from hil.errors import InputError
from hil.method.analysis import _pairwise_wideband, exact_error, exact_error_wideband, pairwise
from hil.method.planning import miss_bound, miss_exact, plan
from hil.method.wideband import select_wideband
from hil.policies.interface import Belief, Beliefs, Conditions
from hil.policies.paper.one_round import PriorAware

PRIOR = [0.6, 0.2, 0.1, 0.05, 0.03, 0.02]
RIGHT, WRONG = np.array([1.0, 5, 40, 64, 90, 200]), np.array([3.0, 60, 40, 50, 10, 1])


@pytest.mark.parametrize(
    ("subcarriers", "snr"), [(2, 0.1), (16, 0.04), (16, 1e-6), (100, 0.01), (1024, 0.002)]
)
def test_lemma_1_is_a_non_central_f_distribution(subcarriers, snr):
    expected = stats.ncf.cdf(RIGHT / WRONG, 2 * subcarriers, 2 * subcarriers, 2 * subcarriers * RIGHT * snr)
    found = pairwise(RIGHT, WRONG, np.array(snr), subcarriers)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-100)


def test_one_subcarrier_gives_the_papers_formulas():
    share = RIGHT / (RIGHT + WRONG)
    found = _pairwise_wideband(RIGHT[:, None], WRONG[:, None], np.array([[0.1]]), 1)
    assert found == pytest.approx(share * np.exp(-share * WRONG * 0.1), rel=1e-12)
    candidates = np.array(PRIOR), RIGHT.astype(np.int64), 0.1
    assert exact_error_wideband(*candidates, 1) == pytest.approx(exact_error(*candidates), rel=1e-6)


@pytest.mark.parametrize("shape", [[1] * 8, [8, 0, 0, 0, 0, 0, 0, 0], [3, 2, 1, 1, 0.5, 0.3, 0.2, 0]])
def test_simulated_pilots_miss_as_predicted_however_the_signal_is_spread(shape):
    prior, counts, snr_db, trials = [0.6, 0.3, 0.1], np.array([20, 45, 31]), -16, 40_000
    generator = np.random.default_rng(0)
    best = generator.choice(3, trials, p=prior)
    averages = generator.normal(size=(trials, 3, 16)).view(complex) / np.sqrt(2 * counts[:, None])
    averages[np.arange(trials), best] += np.sqrt(np.array(shape) * 10 ** (snr_db / 10))
    missed = np.mean((np.abs(averages) ** 2).mean(axis=2).argmax(axis=1) != best)
    exact = miss_exact(prior, counts, snr_db, subcarriers=8)
    assert missed == pytest.approx(exact, abs=4 * math.sqrt(exact * (1 - exact) / trials))
    assert exact < miss_bound(prior, counts, snr_db, subcarriers=8) < 1.4 * exact


@pytest.mark.parametrize(
    ("subcarriers", "snr_db"), [(2, -5), (16, -20), (16, -10), (1024, -28), (4, 80), (4, -80)]
)
def test_the_bound_is_exact_for_two_candidates(subcarriers, snr_db):
    given = [0.7, 0.3], [50, 53], snr_db
    bound = miss_bound(*given, subcarriers=subcarriers)
    assert miss_exact(*given, subcarriers=subcarriers) == pytest.approx(bound, rel=1e-6)


@pytest.mark.parametrize(("subcarriers", "snr_db"), [(2, -10), (16, -17), (16, -14), (64, -19)])
def test_the_allocation_is_near_the_best_of_all(subcarriers, snr_db):
    prior, budget, snr = np.array([0.8, 0.15, 0.05]), 96, np.array(10 ** (snr_db / 10))
    splits = np.array([(a, b, budget - a - b) for a in range(1, budget) for b in range(1, budget - a)], float)
    errors = pairwise(splits[:, :, None], splits[:, None, :], snr, subcarriers) * (1 - np.eye(3))
    least = (errors.sum(axis=2) @ prior).min()
    made = plan(prior, snr_db, budget, size=3, subcarriers=subcarriers)
    assert least - 1e-12 <= made.miss_bound <= 1.1 * least


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("budget", [1, 3, 100])
def test_a_batch_follows_algorithm_1_step_by_step(compress, budget):
    priors = np.random.default_rng(1).dirichlet(np.full(8, 0.4), 7)
    priors[priors < 0.003] = 0
    levels_db = np.array([-80.0, -25, -18, -14, -14, -8, 80])
    beams, repetitions = select_wideband(priors, levels_db, budget, 16, compress)
    for prior, snr_db, chosen, counts in zip(priors, levels_db, beams, repetitions, strict=True):
        kept = plan(prior, snr_db, budget, size=1, compress=compress, subcarriers=16)
        for size in range(2, min(budget, np.count_nonzero(prior)) + 1):
            grown = plan(prior, snr_db, budget, size=size, compress=compress, subcarriers=16)
            if grown.miss_bound > kept.miss_bound:
                break
            kept = grown
        assert tuple(chosen[counts > 0]) == kept.beams
        assert counts.sum() == (kept.line.total if compress else sum(kept.repetitions)) <= budget
        assert plan(prior, snr_db, budget, compress=compress, subcarriers=16) == kept


def test_it_probes_more_beams_and_misses_less_than_the_papers_plan():
    paper, wideband = plan(PRIOR, -14, 256), plan(PRIOR, -14, 256, subcarriers=16)
    counts = np.pad(paper.repetitions, (0, len(PRIOR) - len(paper.beams)))
    assert len(wideband.beams) > len(paper.beams)
    assert wideband.miss_exact < miss_exact(PRIOR, counts, -14, subcarriers=16) / 2


def test_the_option_reaches_sweeps_and_runs_and_leaves_one_subcarrier_alone(tmp_path):
    option, given = {"policy_options.prior-aware.wideband": True}, {"snr_db": -14, "trials": 40}
    variants = {"paper": {}, "wideband": option}
    variants |= {f"{name}, 1": {**keys, "waveform.subcarriers": 1} for name, keys in variants.items()}
    sweep = hil.sweep(
        "wideband", tmp_path / "s", policies="prior-aware", variants=variants, workers=1, **given
    )
    gains = {row.variant: row.mean_gain for row in sweep.rows}
    assert gains["wideband"] > gains["paper"]
    assert gains["wideband, 1"] == gains["paper, 1"]
    runs = [
        hil.run("wideband", out=tmp_path / name, overrides=variants[name], trials=3, in_process=True)
        for name in ("paper", "wideband")
    ]
    assert runs[1].failed == 0
    assert runs[0].digest != runs[1].digest


def test_the_command_that_began_a_sweep_before_the_comparison_grew_resumes_it(tmp_path):
    given = {"snr_db": -14, "workers": 1}
    variants = {"1 subcarrier": {"waveform.subcarriers": 1}, "16 subcarriers": {}}
    policies = ["prior-aware", "top-2", "top-4"]
    hil.sweep("wideband", tmp_path, policies=policies, variants=variants, trials=2, **given)
    progress = json.loads((path := tmp_path / "progress.json").read_text())
    path.write_text(json.dumps(progress | {"version": 1, "given": None, "models": {}, "fingerprints": {}}))
    with pytest.raises(InputError, match=r"sweep\.policies was"):
        hil.sweep("wideband", tmp_path, policies=[*policies, "top-6"], trials=3, resume=True, **given)
    rows = hil.sweep("wideband", tmp_path, trials=3, resume=True, **given).rows
    assert sorted((row.variant, row.policy, row.trials) for row in rows) == [
        (variant, policy, 3) for variant in variants for policy in policies
    ]


@pytest.mark.parametrize("compress", [False, True])
def test_the_policy_sends_the_plan_alone_and_in_a_batch(compress):
    prior, made = np.array(PRIOR), plan(PRIOR, -17, 256, compress=compress, subcarriers=16)
    conditions = Conditions(hil.Codebook(elements=6), 256, compress=compress, subcarriers=16)
    policy = PriorAware(conditions, wideband=True)
    alone = next(policy.align(Belief(prior, prior, -17.0, np.zeros(2))))
    assert (tuple(alone.beams), tuple(alone.repetitions), alone.line) == (
        made.beams,
        made.repetitions,
        made.line,
    )
    batch = next(policy.align_many(Beliefs(prior[None], prior[None], np.array([-17.0]), np.zeros((1, 2)))))
    assert tuple(batch.repetitions[0]) == made.repetitions


def command(*words):
    words = ["plan", "--prior", ",".join(map(str, PRIOR)), *words]
    return CliRunner().invoke(build_app("plan"), words, catch_exceptions=False).stdout


def test_the_command_shows_the_sizes_that_were_compared():
    shown = json.loads(command("--subcarriers=16", "--snr-db=-18", "--compress", "--json"))
    made = plan(PRIOR, -18, 256, compress=True, subcarriers=16)
    assert tuple(shown["repetitions"]) == made.repetitions
    assert min(row["miss_bound"] for row in shown["sizes"]) == made.miss_bound


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (["--subcarriers=0"], "subcarriers is 0"),
        (["--subcarriers=2000"], "from 1 to 1,024"),
        (["--subcarriers=4", "--allocator=two-beam"], "one subcarrier, not 4"),
        (["--set=waveform.subcarriers=4"], "with --subcarriers"),
    ],
)
def test_bad_subcarriers_are_refused(words, phrase):
    with pytest.raises(InputError, match=phrase):
        command(*words)
