"""Drive tests over several cells, each of which numbers its own beams."""

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from tests.datasets.made_up import BEAMS, BEST, LEVELS_DB, PLACED, POWERS, ROWS, XY, assert_right, load, wide

OURS = np.arange(ROWS) % 12 < 8


@pytest.mark.parametrize("measured", [{"SSB Index": BEST}, wide("SSB{} RSRP")], ids=["labels", "powers"])
@pytest.mark.parametrize(
    ("name", "ours", "other"),
    [
        ("NR PCI", 101, 257),
        ("5G KPI PCell RF Serving PCI", 0, 7),
        ("PhysCellId", 101.0, 3.0),
        ("gnb_id", 68719476735, 68719476734),
        ("NR-ARFCN", 2079167, 632628),
        ("bssid", "aa:01", "aa:02"),
    ],
)
def test_several_cells_warn_until_one_is_kept(table, measured, name, ours, other):
    path = table(PLACED | measured | {name: np.where(OURS, ours, other)})
    with pytest.warns(HilWarning, match=rf"several cells.*dataset.site={ours}"):
        load(path, elements=8)
    dataset = load(path, elements=8, site=str(ours).removesuffix(".0"))
    assert dataset.best_beams(dataset.array.codebook()).tolist() == BEST[OURS].tolist()
    assert dataset.positions.tolist() == XY[OURS].tolist() and dataset.dropped == {"another site": 16}
    with pytest.raises(InputError, match=r"dataset.site is `5`.*32 rows"):
        load(path, site="5")


@pytest.mark.parametrize(
    "others",
    [
        {"PCI": 0 * BEST + 7},
        {"Neighbor PCI": BEST},
        {"cell_load": BEST},
        {"grid_cell": BEST},
        {"num_cells": BEST},
    ],
    ids=lambda others: next(iter(others)),
)
def test_one_cell_is_read_in_silence(table, others):
    assert_right(load(table(PLACED | wide() | others)))


def test_a_site_that_the_only_cell_is_not(table):
    path = table(PLACED | wide() | {"PCI": 0 * BEST + 7})
    assert_right(load(path, site="7"))
    with pytest.raises(InputError, match=r"dataset.site is `5`.*`7`"):
        load(path, site="5")


def test_a_scanner_that_hears_a_neighbour_on_the_beams_that_it_misses(table):
    """No beam comes twice at a place, so only the PCI shows that the rows are of two sweeps."""
    sample, beam = np.divmod(np.arange(ROWS * BEAMS), BEAMS)
    heard = np.sort(LEVELS_DB)[:, -5:-4] <= LEVELS_DB
    columns = {name: values[sample] for name, values in PLACED.items()}
    columns |= {"pci": np.where(heard, 101, 257).ravel(), "ssb_idx": beam}
    path = table(columns | {"rsrp": np.where(heard, LEVELS_DB, -40.0 - np.arange(BEAMS)).ravel()})
    with pytest.warns(HilWarning, match="dataset.site=101"):
        load(path)
    assert_right(load(path, site="101"), powers=POWERS * heard)
