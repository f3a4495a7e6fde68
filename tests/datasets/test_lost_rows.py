"""Long logs in every order, with rows lost or repeated: the right sweeps, or a word that they may not be."""

import itertools
import warnings

import numpy as np
import pytest

from hil.errors import InputError
from tests.datasets.made_up import load

SWEEPS, BEAMS = 36, 8
ORDERS = {
    "rising": lambda rng: np.tile(np.arange(BEAMS), (SWEEPS, 1)),
    "falling": lambda rng: np.tile(np.arange(BEAMS)[::-1], (SWEEPS, 1)),
    "fixed": lambda rng: np.tile(rng.permutation(BEAMS), (SWEEPS, 1)),
    "shuffled": lambda rng: rng.random((SWEEPS, BEAMS)).argsort(axis=1),
}
SWEEP, TURN = np.divmod(np.arange(SWEEPS * BEAMS), BEAMS)
ROW = np.arange(len(SWEEP))
LAYOUTS = {
    "in turn": ROW,
    "beam by beam": np.lexsort((SWEEP, TURN, SWEEP // 3)),
    "three links": np.lexsort((SWEEP, TURN, SWEEP // 3)),
}
MARKS = {
    "nothing": {},
    "number": {"sweep": SWEEP},
    "number that overflows": {"sfn": SWEEP % 16},
    "time of the sweep": {"time": SWEEP / 4},
    "time in bursts": {"time": SWEEP / 10 + TURN / 1e4},
    "time in whole ms": {"time": np.floor(SWEEP * 102.4 + TURN / 10) / 1e3},
    "even time": {"time": ROW / 100},
    "coarse time": {"time": ROW // 21},
    "packet counter": {"pkt": ROW + 1000},
}
PLACES = {
    "nowhere": {},
    "one sweep": {"x": SWEEP * 1.5, "y": SWEEP % 5 + 3.0},
    "three sweeps": {"x": SWEEP // 3 * 1.5, "y": SWEEP // 3 % 5 + 3.0},
    "moving": {"x": ROW // 5 * 0.5, "y": ROW // 5 % 7 + 3.0},
}
LOSSES = {
    "none": lambda rng, level: ROW,
    "one": lambda rng, level: np.delete(ROW, rng.integers(len(ROW))),
    "some": lambda rng, level: ROW[rng.random(len(ROW)) > 0.15],
    "half": lambda rng, level: ROW[rng.random(len(ROW)) > 0.5],
    "weak": lambda rng, level: ROW[level > np.quantile(level, 0.3)],
    "runs": lambda rng, level: np.delete(ROW, np.r_[43:54, 100:108, 130 + rng.integers(8) : 170]),
    "sweeps": lambda rng, level: ROW[rng.random(SWEEPS)[SWEEP] > 0.3],
    "doubled": lambda rng, level: np.repeat(ROW, rng.choice(3, len(ROW), p=[0.05, 0.9, 0.05])),
}


def made_up_log(seed, order, mark, place, loss, layout="in turn"):
    """The columns, and the powers of the sweeps that left a row."""
    rng = np.random.default_rng(seed)
    beam = ORDERS[order](rng).ravel()
    level = np.round(
        -60 - 3 * abs(beam - rng.integers(BEAMS, size=SWEEPS)[SWEEP]) + rng.normal(size=len(ROW)), 4
    )
    columns = PLACES[place] | MARKS[mark] | {"beam": beam, "rssi": level}
    if layout == "three links":
        columns["mac"] = np.array(["aa:01", "bb:02", "cc:03"])[SWEEP % 3]
    rows = LAYOUTS[layout][LOSSES[loss](rng, level[LAYOUTS[layout]])]
    powers = np.zeros((SWEEPS, BEAMS))
    powers[SWEEP[rows], beam[rows]] = 10 ** (level[rows] / 10)
    return {name: values[rows] for name, values in columns.items()}, powers[list(dict.fromkeys(SWEEP[rows]))]


def outcome(path, powers, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = load(path, elements=BEAMS, **settings).powers
        except InputError:
            return "refused"
    right = (
        found is not None and found.shape == powers.shape and np.allclose(found, powers, rtol=1e-9, atol=0)
    )
    warned = any("sweep" in str(each.message).replace(str(path), "") for each in caught)
    return ("right" if right else "wrong") + ", warned" * warned


@pytest.mark.parametrize("loss", LOSSES)
def test_losing_rows_never_changes_a_reading_in_silence(npz, loss):
    rng, kinds = np.random.default_rng(len(loss)), list(itertools.product(ORDERS, MARKS, PLACES))
    for seed in rng.choice(len(kinds), 25, replace=False):
        order, mark, place = kinds[seed]
        layout = (
            rng.choice(list(LAYOUTS)) if mark in ("nothing", "number") and place != "moving" else "in turn"
        )
        columns, powers = made_up_log(seed, order, mark, place, loss, layout)
        settings = {"columns_beam": "beam"} if rng.random() < 0.5 else {}
        assert outcome(npz(**columns), powers, **settings) != "wrong", (seed, *kinds[seed], layout, settings)


@pytest.mark.parametrize("mark", [mark for mark in MARKS if mark not in ("nothing", "coarse time")])
@pytest.mark.parametrize("order", ["rising", "falling", "shuffled"])
def test_a_time_or_a_counter_settles_where_sweeps_end(npz, order, mark):
    for seed, loss in enumerate(("some", "runs")):
        columns, powers = made_up_log(seed, order, mark, "nowhere", loss)
        assert outcome(npz(**columns), powers) == "right", loss


@pytest.mark.parametrize("order", ["rising", "falling", "fixed"])
def test_a_sweep_ends_where_the_order_starts_again(npz, order):
    columns, powers = made_up_log(1, order, "nothing", "nowhere", "none")
    assert outcome(npz(**columns), powers) == "right"
    kept = (ROW * 7 % 5 > 0) | (SWEEP == 0)
    powers[SWEEP[~kept], columns["beam"][~kept]] = 0
    assert outcome(npz(**{name: values[kept] for name, values in columns.items()}), powers) == "right, warned"


@pytest.mark.parametrize("mark", ["nothing", "time of the sweep"])
def test_links_whose_rows_are_mixed(table, mark):
    columns, powers = made_up_log(2, "rising", mark, "nowhere", "some", "three links")
    if "time" in columns:
        columns["time"] = columns["time"] // 0.75
    assert outcome(table(columns), powers) == "right" + ", warned" * (mark == "nothing")


@pytest.mark.parametrize(("order", "layout"), [("shuffled", "in turn"), ("rising", "sorted by beam")])
def test_sweeps_that_cannot_be_parted_are_refused(npz, order, layout):
    columns, powers = made_up_log(3, order, "number", "nowhere", "some")
    rows = np.argsort(columns["beam"], kind="stable") if layout == "sorted by beam" else slice(None)
    columns = {name: values[rows] for name, values in columns.items()}
    with pytest.raises(InputError, match=r"dataset.columns.sample") as refusal:
        load(npz(beam=columns["beam"], rssi=columns["rssi"]), columns_beam="beam")
    assert "label" not in str(refusal.value)
    found = load(npz(**columns), columns_beam="beam", columns_sample="sweep").powers
    np.testing.assert_allclose(found[np.argsort(list(dict.fromkeys(columns["sweep"])))], powers)
