"""Fillers, beams that were not heard, losses, and rows that lack something."""

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from tests.datasets.made_up import (
    BEST,
    LEVELS_DB,
    PLACED,
    POWERS,
    ROWS,
    assert_right,
    load,
    load_quietly,
    wide,
)

HEARD = LEVELS_DB > -70
LOST = np.arange(ROWS) % 4 == 1


@pytest.mark.parametrize("gap", [np.nan, "NA", "-inf", "-", "null"])
def test_an_unheard_beam_has_no_power(table, gap):
    dataset = load(table(PLACED | wide(values=np.where(HEARD, LEVELS_DB.astype(object), gap))))
    assert_right(dataset, powers=POWERS * HEARD)
    assert dataset.unheard == np.count_nonzero(~HEARD.all(axis=1)) > 0


def test_a_dead_beam(npz):
    dead = int(np.bincount(BEST, minlength=8).argmin())
    dataset = load(npz(**PLACED, powers=np.where(np.arange(8) == dead, np.nan, POWERS)))
    assert (len(dataset), dataset.unheard, dataset.powers[:, dead].any()) == (ROWS, ROWS, False)
    assert f"never heard: {dead}." in dataset.notes[-1]


@pytest.mark.parametrize(
    ("name", "values", "filler"),
    [
        *(("power_dbm_{}", LEVELS_DB, filler) for filler in (0, 1, -1, 99, 100, 127, 255, 999, 9999, 65535)),
        *((name, LEVELS_DB, 0) for name in ("rssi_{}", "Beam {}", "power_{}")),
        *(("path_loss_{}", -LEVELS_DB, filler) for filler in (0, -1)),
        *(("power_{}", POWERS, filler) for filler in (-1, -999, 9999)),
        ("beam_{}", POWERS, -999),
    ],
)
def test_a_filler_is_not_the_best_beam(table, name, values, filler):
    path = table(PLACED | wide(name, np.where(HEARD, values, filler)))
    with pytest.warns(HilWarning, match=f"line 2: {filler} lies far.*dataset.unheard={filler}"):
        assert_right(load(path), powers=POWERS * HEARD)
    assert_right(load(path, unheard=filler), powers=POWERS * HEARD)


def test_a_zero_in_every_row(table):
    for unheard in (LEVELS_DB.min(axis=1, keepdims=True) == LEVELS_DB, np.tile(np.arange(8) == 7, (ROWS, 1))):
        dataset = load_quietly(table(PLACED | wide(values=np.where(unheard, 0, LEVELS_DB))))
        np.testing.assert_allclose(dataset.powers, POWERS * ~unheard)


def test_a_real_zero_stays(table):
    for levels in (
        LEVELS_DB - LEVELS_DB.max(axis=1, keepdims=True),
        np.rint(LEVELS_DB + 65),
        np.eye(8)[BEST] * 40 - 40,
    ):
        np.testing.assert_allclose(load(table(PLACED | wide(values=levels))).powers, 10 ** (levels / 10))


@pytest.mark.parametrize(
    ("name", "values", "filler"),
    [
        *(("rssi_{}", LEVELS_DB, each) for each in (-250, -128, -99.5, -60, 0, 255)),
        ("power_{}", POWERS, 1e-12),
        ("pl_{}", -LEVELS_DB, 250),
    ],
)
def test_a_row_in_which_nothing_was_heard_is_dropped(table, name, values, filler):
    path = table(PLACED | wide(name, np.where(LOST[:, None], filler, values)))
    with pytest.warns(HilWarning) as said:
        dataset = load(path)
    assert "left out 12 rows" in str(said[-1].message)
    np.testing.assert_allclose(dataset.powers, POWERS[~LOST])


@pytest.mark.parametrize("none", [-1, -999, 255, "", "none", "outage"])
def test_a_row_with_no_label_is_dropped(table, none):
    with pytest.warns(HilWarning, match="no beam: 12"):
        dataset = load(table(PLACED | {"beam": np.where(LOST, none, BEST.astype(object))}), elements=8)
    assert dataset.labels.tolist() == BEST[~LOST].tolist()


@pytest.mark.parametrize(
    ("name", "label", "first"),
    [("power_db_{}", "best_beam", 0), ("Beam {}", "label", 1), ("power_{}", "beam", 0)],
)
def test_the_label_shows_that_the_values_are_losses(table, name, label, first):
    path = table(PLACED | wide(name, -LEVELS_DB) | {label: BEST + first})
    with pytest.warns(HilWarning, match="read as losses") as said:
        assert_right(load(path))
    assert len(said) == 1
    assert_right(load(path, power_unit="loss-db"))


def test_a_label_that_fits_nothing_is_reported(table):
    with pytest.warns(HilWarning, match="strongest in only 0% of rows"):
        assert_right(load(table(PLACED | wide() | {"best_beam": (BEST + 2) % 8})))


def test_the_test_scenes_are_judged_as_the_whole_file_is(table):
    levels = np.where(HEARD, LEVELS_DB, 0)
    levels[0, 0] = -3  # now 0 may be a reading, though the test scenes alone do not show it
    path = table(PLACED | wide(values=levels))
    np.testing.assert_array_equal(load(path, only="test").powers, load(path).split()[1].powers)


def test_a_line_cut_short_is_not_taken_for_unheard_beams(table):
    path = table(PLACED | wide())
    path.write_text(path.read_text().rsplit(",", 4)[0])
    with pytest.warns(HilWarning, match="left out 1 row"):
        assert len(load(path)) == ROWS - 1


def test_rows_without_a_feature_are_dropped_and_the_split_stays(table):
    dataset = load(table(PLACED | wide() | {"speed": np.where(LOST | (np.arange(ROWS) < 12), np.nan, 3)}))
    assert dataset.having(["position"]) is dataset
    with pytest.warns(HilWarning, match="left out 21 rows with no `speed`"):
        kept = dataset.having(["position", "Speed"])
    assert (kept.dropped, [len(part) for part in kept.split()]) == ({"no speed": 21}, [18, 9])


def test_small_negative_powers_are_still_refused(table):
    with pytest.raises(InputError, match="clip them at 0"):
        load(table(PLACED | wide("beam_{}", POWERS - 1e-7)))
