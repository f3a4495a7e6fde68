import numpy as np
import pytest

from hil.config.pipeline import Pipeline
from hil.errors import InputError
from sim_backend import cache
from sim_backend.world import scenario_dataset
from tests.sim_backend.worlds import TABLE, world

KINDS = ["street", "saleh-valenzuela", "table"]


def built_in(kind, scenario=(), **keys):
    return world(scenario={"kind": kind, **dict(scenario)}, prior={"table": TABLE}, **keys)


def mean_power(values):
    return (np.abs(values) ** 2).mean(axis=2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_trial_is_the_same_alone_and_in_a_batch(kind):
    keys = {"scenario": {"gps_error_m": 2, "change": {"at_trial": 512}}, "snr_spread_db": 3}
    batched, single = built_in(kind, **keys), built_in(kind, **keys)
    trials = np.array([700, 0, 511, 512, 3, 10**10 - 1, 3])
    draws = batched.draw(trials)
    for row in range(len(trials)):
        one = single.draw(trials[row : row + 1])
        for name in ("samples", "positions_m", "features", "snr_offset_db"):
            assert np.array_equal(getattr(one, name)[0], getattr(draws, name)[row])
        assert np.array_equal(single.responses(one.samples)[0], batched.responses(draws.samples)[row])
        assert np.array_equal(single.gains(one.samples)[0], batched.gains(draws.samples)[row])


def test_errors_have_their_spread_and_leave_other_draws_alone():
    trials, names = np.arange(40_000), {"features": ["sub6_0", "position", "sub6_1"]}
    clean = world(prior=names).draw(trials)
    noisy = world(prior=names, scenario={"gps_error_m": 2.04}, snr_spread_db=3).draw(trials)
    assert np.array_equal(clean.samples, noisy.samples)
    assert np.array_equal(clean.positions_m, noisy.positions_m)
    assert np.array_equal(clean.features[:, 1:3], clean.positions_m)
    errors = np.column_stack([noisy.features - clean.features, noisy.snr_offset_db, clean.snr_offset_db])
    assert errors.std(axis=0) == pytest.approx([0, 2.04, 2.04, 0, 3, 0], rel=0.02)
    assert np.corrcoef(errors[:, [1, 2, 4]].T) == pytest.approx(np.eye(3), abs=0.02)
    assert np.array_equal(world(snr_spread_db=3).draw(trials).snr_offset_db, noisy.snr_offset_db)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_the_seed_picks_among_the_same_test_scenes(kind):
    keys = {"array": {"elements": 8}}
    first, second = built_in(kind, seed=1, **keys), built_in(kind, seed=2, **keys)
    trials = np.arange(50_000)
    assert np.mean(first.draw(trials).samples == second.draw(trials).samples) < 0.01
    _, test = scenario_dataset(Pipeline(scenario={"kind": kind}, seed=3, **keys)).split()
    assert set(test.scenes) == set(range(80, 100))
    for each in (first, second):
        draws = each.draw(trials)
        assert len(set(draws.samples)) == len(test)
        powers = test.powers[draws.samples]
        assert np.allclose(each.gains(draws.samples), powers / powers.max(axis=1, keepdims=True))
        assert np.array_equal(draws.positions_m, test.positions[draws.samples])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("array", [{"elements": 16}, {"elements": 4, "rows": 3, "oversampling": 2}])
def test_both_snr_references(kind, array):
    keys = {"array": array, "waveform": {"subcarriers": 4}, "wide": True}
    codebook, samples = Pipeline(array=array).array.codebook(wide=True), np.arange(8)
    best, paper = built_in(kind, **keys), built_in(kind, snr_reference="channel", **keys)
    powers = mean_power(best.responses(samples))[:, : codebook.beams]
    assert powers.max(axis=1) == pytest.approx(1)
    assert best.gains(samples) == pytest.approx(powers)
    assert mean_power(paper.channels(samples)).sum(axis=1) == pytest.approx(1)
    for each in (best, paper):
        expected = np.einsum("tnk,cn->tck", each.channels(samples).conj(), codebook.weights)
        assert np.allclose(each.responses(samples), expected)


def test_the_table_draws_its_probabilities_and_one_beam_holds_all_the_power():
    rows = [*TABLE, {"position": (9, 0), "beams": {0: 0.3, 7: 0.0}}]
    table = world(scenario={"kind": "table"}, prior={"table": rows}, array={"elements": 8})
    draws = table.draw(np.arange(300_000))
    gains = table.gains(draws.samples)
    assert np.allclose(gains.sum(axis=1), 1)
    expected = {0: [0, 0.7, 0.1, 0.1, 0.1, 0, 0, 0], 5: [0, 0.4, 0.3, 0.2, 0.1, 0, 0, 0]}
    for x, shares in (expected | {9: [0.3, *[0.7 / 6] * 6, 0]}).items():
        here = draws.positions_m[:, 0] == x
        assert here.mean() == pytest.approx(1 / 3, abs=0.004)
        assert gains[here].mean(axis=0) == pytest.approx(shares, abs=0.006)


def test_a_table_can_be_trained_on():
    keys = {"scenario": {"kind": "table"}, "prior": {"table": TABLE}, "array": {"elements": 8}}
    train, _ = scenario_dataset(Pipeline(**keys)).split()
    assert train.powers[train.positions[:, 0] == 0, 1].mean() == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_turned_mast_moves_the_best_beams_from_its_trial_on(kind):
    trials = np.arange(600)
    still, turned = built_in(kind), built_in(kind, {"change": {"at_trial": 200, "turn_deg": 14.5}})
    before, after = (each.gains(each.draw(trials).samples).argmax(axis=1) for each in (still, turned))
    assert np.array_equal(still.draw(trials).features, turned.draw(trials).features)
    assert np.array_equal(before[:200], after[:200])
    # Near broadside, 64 elements half a wavelength apart move by 32 sin(14.5 degrees) = 8 beams.
    ahead = (trials >= 200) & ((before < 5) | (before > 55))
    assert np.median((after - before)[ahead] % 64) == 8
    assert after[200] != before[200]


def test_a_full_cache_changes_no_result(monkeypatch):
    trials = np.arange(1500)
    roomy = world(array={"elements": 8})
    samples = roomy.draw(trials).samples
    expected = roomy.responses(samples)
    monkeypatch.setattr(cache, "_SWEEP_BYTES", 100 * 128)
    monkeypatch.setattr(cache, "_LIVE_BYTES", 40 * 128)
    tight = world(array={"elements": 8})
    for _ in range(2):
        assert np.array_equal(tight.responses(samples), expected)
        for trial in range(450, 600):
            responses = tight.responses(tight.draw(np.array([trial])).samples)
            assert np.array_equal(responses[0], expected[trial])
            responses[:] = 0


def test_no_trials_give_empty_results():
    street = world()
    samples = street.draw(np.arange(0)).samples
    assert street.responses(samples).shape == (0, 64, 1)
    assert street.gains(samples).shape == (0, 64)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenario": {"kind": "table"}}, "prior.table, which is not set"),
        ({"scenario": {"kind": "table"}, "prior": {"table": TABLE}, "array": {"elements": 4}}, "beam 4"),
        ({"scenario": {"kind": "dataset"}}, "--dataset"),
        ({"prior": {"features": ["speed"]}}, "no feature 'speed'.*position, sub6_0"),
    ],
)
def test_a_scenario_that_cannot_be_made_says_why(keys, message):
    with pytest.raises(InputError, match=message):
        world(**keys)


def test_a_path_is_never_silently_ignored():
    with pytest.raises(ValueError, match="kind: dataset"):
        Pipeline(scenario={"path": "data.csv"})
