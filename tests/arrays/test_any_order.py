"""Nothing may rest on the order in which a file lists its beams."""

import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.bank.fitting import fit_bank
from hil.bank.overlap import Overlap
from hil.config.array import ArraySettings
from hil.config.loading import load_pipeline
from hil.config.prior import Location
from hil.prior.adaptation.bandit import Bandit
from hil.prior.known import TablePrior
from hil.sweep.run import run_sweep


def shuffled(tmp_path, dft, wide=False):
    """Beam c of the result is beam order[c] of `dft`."""
    order = np.random.default_rng(1).permutation(dft.beams)
    np.save(tmp_path / "w.npy", dft.weights[order])
    return ArraySettings(codebook=str(tmp_path / "w.npy"), rows=dft.rows).codebook(wide), order


@pytest.mark.parametrize("dft", [Codebook(16), Codebook(8, oversampling=4), Codebook(4, rows=4)])
@pytest.mark.parametrize("ideal", [True, False])
def test_the_overlap_is_that_of_the_same_beams_in_order(tmp_path, dft, ideal):
    book, order = shuffled(tmp_path, dft)
    beams = np.arange(dft.beams)
    own, known = Overlap(book, ideal=ideal), Overlap(dft, ideal=ideal)
    assert own.orthogonal == known.orthogonal
    # The two place a path that is off a beam's axis by different rules.
    assert own(beams[:, None], beams) == pytest.approx(
        known(order[:, None], order), abs=1e-9 if ideal else 0.15
    )


def test_neighbours_and_wide_beams_follow_the_directions(tmp_path):
    book, order = shuffled(tmp_path, Codebook(16), wide=True)
    assert set((order[book.neighbours] - order[:, None]).ravel() % 16) == {0, 1, 15}
    gains = np.abs(book.weights[book.beams :] @ book.weights[book.tree.leaves].conj().T) ** 2
    for row, (start, stop) in zip(gains, book.tree.spans[book.beams : -1], strict=True):
        assert row == pytest.approx(np.isin(np.arange(16), range(start, stop)) / (stop - start), abs=1e-9)
        assert np.ptp(book.directions[book.tree.leaves[start:stop], 0]) == pytest.approx(
            (stop - start - 1) / 8
        )


def test_a_planar_beam_has_its_neighbours_along_both_axes(tmp_path):
    dft = Codebook(8, rows=8)
    book, order = shuffled(tmp_path, dft)
    for beam in np.flatnonzero((np.abs(book.directions) < 0.7).all(axis=1)):
        assert set(order[book.neighbours[beam]]) == set(dft.neighbours[order[beam]])


def test_a_beam_that_never_won_is_predicted_from_its_direction(tmp_path):
    book, order = shuffled(tmp_path, Codebook(8, oversampling=2))
    powers = np.abs(book.weights[:3] @ book.weights.conj().T).repeat(20, axis=0) ** 2
    features = np.random.default_rng(0).normal(size=(60, 2))
    bank = fit_bank(features, powers, np.arange(60) % 6, geographic=False, seed=0, codebook=book)
    for prototype in bank.prototypes[-13:]:
        best, second = order[np.argsort(-prototype.astype(int))[:2]]
        assert (best - second) % 16 in (1, 15)


def test_the_bandit_carries_a_turn_over_to_other_beams(tmp_path):
    book, order = shuffled(tmp_path, Codebook(16))
    own = order.argsort()
    table = [Location(position=(0, 0), beams={int(own[2]): 0.7, int(own[5]): 0.3})]
    bandit = Bandit(TablePrior(table, 16, 0.0), 0.4, book.places.ravel())
    context = bandit.context(np.zeros((1, 2)))
    for _ in range(30):
        bandit.update(context, np.where(np.arange(16) == own[3], 50.0, 0.1))
    assert order[np.argsort(-bandit.correct(context))[:2]].tolist() == [3, 6]


def test_policies_do_as_well_on_shuffled_beams(tmp_path):
    _, order = shuffled(tmp_path, Codebook(8, oversampling=2))
    policies = ["prior-aware", "bayes", "adaptive", "hierarchical", "hiepm", "halving", "exhaustive"]

    def gains(array, numbers):
        beams = {int(numbers[beam]): chance for beam, chance in {2: 0.4, 3: 0.2, 9: 0.2, 13: 0.2}.items()}
        keys = {"array": array, "prior.table": [{"position": [0, 0], "beams": beams}], "trials": 1500}
        keys |= {"sweep": {"policies": policies}, "snr_db": -5, "budget": 64}
        return [row.mean_gain for row in run_sweep(load_pipeline("four-locations", keys), workers=1).rows]

    known = gains({"elements": 8, "oversampling": 2}, np.arange(16))
    own = gains({"codebook": str(tmp_path / "w.npy")}, order.argsort())
    assert own == pytest.approx(known, abs=0.04)
