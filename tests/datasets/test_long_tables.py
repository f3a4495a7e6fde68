"""Logs with a row for each beam that was measured."""

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from tests.datasets.made_up import (
    BEAMS,
    BEST,
    LEVELS_DB,
    PLACED,
    POWERS,
    ROWS,
    SCENES,
    XY,
    assert_right,
    load,
    load_quietly,
    wide,
)

SAMPLE, BEAM = np.divmod(np.arange(ROWS * BEAMS), BEAMS)
RNG = np.random.default_rng(3)


def log(beam="beam", level="power_db", rows=slice(None), **others):
    columns = {name: values[SAMPLE] for name, values in PLACED.items()} | {
        beam: BEAM,
        level: LEVELS_DB.ravel(),
    }
    return {
        name: np.asarray(values)[rows] for name, values in (columns | others).items() if values is not None
    }


@pytest.mark.parametrize(
    ("beam", "level"),
    [
        ("beam", "power_db"),
        ("Sector ID", "RSSI (dBm)"),
        ("tx_beam", "snr"),
        ("ssb_index", "ss_rsrp"),
        ("beamIdx", "rxPower"),
        ("angle", "rss"),
        ("current_beam", "rssi"),
    ],
)
def test_names(table, beam, level):
    dataset = load(table(log(beam, level, speed=SAMPLE / 2, noise=RNG.normal(size=len(BEAM)))))
    assert_right(dataset)
    assert list(dataset.columns) == ["speed"] and dataset.unused == ("noise",)


@pytest.mark.parametrize(
    "rows",
    [np.lexsort((SAMPLE, BEAM)), np.lexsort((-BEAM, SAMPLE)), np.lexsort((RNG.random(len(BEAM)), SAMPLE))],
    ids=["beam by beam", "falling", "random"],
)
def test_any_order(table, rows):
    assert_right(load(table(log(rows=rows))))


def test_a_time_for_each_row_and_arrays_too(table, npz):
    assert load(table(log(time=np.arange(len(BEAM)) / 8))).times_s.tolist() == list(range(ROWS))
    assert_right(load(npz(**log())))


@pytest.mark.parametrize(
    "kept",
    [LEVELS_DB > -72, np.sort(LEVELS_DB)[:, -3:-2] <= LEVELS_DB, np.sort(LEVELS_DB)[:, -2:-1] <= LEVELS_DB],
    ids=["heard", "best three", "best two"],
)
def test_beams_that_were_not_logged_have_no_power(table, kept):
    assert_right(load(table(log(rows=kept.ravel())), elements=8), powers=POWERS * kept)


@pytest.mark.parametrize("mark", [None, "sweep_id", "timestamp", "seq", "frame"])
def test_several_sweeps_at_one_place(table, mark):
    places = XY[np.arange(ROWS) // 3 * 3]
    columns = log(x=places[SAMPLE, 0], y=places[SAMPLE, 1], **({mark: SAMPLE} if mark else {}))
    assert_right(load(table(columns)), places)


def test_each_beam_read_three_times_in_a_row(table):
    places = XY[np.arange(ROWS) // 3 * 3]
    rows = np.lexsort((SAMPLE, BEAM, SAMPLE // 3))
    assert_right(load(table(log(x=places[SAMPLE, 0], y=places[SAMPLE, 1], rows=rows))), places)


@pytest.mark.parametrize("rows_a_fix", [1, 3])
def test_a_ue_that_moves_during_the_sweep(table, rows_a_fix):
    moving = {"x": XY[SAMPLE, 0] + BEAM // rows_a_fix / 100}
    assert_right(load(table(log(**moving, sweep=SAMPLE))))
    with pytest.warns(HilWarning, match=r"dataset.columns.beam=beam"):
        assert_right(load(table(log(**moving))))
    assert_right(load(table(log(**moving)), columns_beam="beam"))


def test_no_positions(table):
    dataset = load(table(log(x=None, y=None, scene=None)))
    assert not dataset.located
    np.testing.assert_allclose(dataset.powers, POWERS)


def test_beam_pairs(table):
    both = [
        log(rx_beam=np.full(len(BEAM), ue), power_db=LEVELS_DB.ravel() - 6 * ((SAMPLE + ue) % 2))
        for ue in (0, 1)
    ]
    assert_right(load(table({name: np.r_[both[0][name], both[1][name]] for name in both[0]})))
    assert_right(load(table(PLACED | wide("tx{}_rx0_dbm", LEVELS_DB - 3) | wide("tx{}_rx1_dbm"))))


def test_a_best_beam_beside_the_swept_one(table):
    assert_right(load(table(log(best_beam=BEST[SAMPLE]))))


def test_a_level_of_unknown_name_never_makes_the_beam_a_label(table):
    with pytest.warns(HilWarning, match="`reading` is taken for the power"):
        assert_right(load(table(log(level="reading"))))
    path = table(log(level="reading", other=RNG.normal(size=len(BEAM))))
    with pytest.raises(InputError, match=r"dataset.columns.power"):
        load(path)
    assert_right(load(path, columns_power="reading"))


@pytest.mark.filterwarnings("ignore:.*test samples")
@pytest.mark.parametrize("rows_a_place", [1, 4, 12])
def test_the_best_beam_and_its_power_are_not_a_log(table, rows_a_place):
    places = XY[np.arange(ROWS) // rows_a_place * rows_a_place]
    beams = BEST if rows_a_place == 1 else np.where(RNG.random(ROWS) < 0.7, SCENES, SCENES + 1)
    columns = {
        "scene": SCENES,
        "x": places[:, 0],
        "y": places[:, 1],
        "beam": beams,
        "rssi": LEVELS_DB.max(axis=1),
    }
    dataset = load(table(columns), elements=8)
    assert dataset.labels.tolist() == beams.tolist() and list(dataset.columns) == ["rssi"]


def test_the_strongest_few_side_by_side(table):
    ranked = np.argsort(-LEVELS_DB)[:, :3]
    levels = np.take_along_axis(LEVELS_DB, ranked, axis=1)
    dataset = load(
        table(PLACED | wide("beam_{}", ranked, (1, 2, 3)) | wide("rsrp_{}", levels, (1, 2, 3))), elements=8
    )
    assert_right(dataset, powers=POWERS * (np.arange(8) == ranked[:, :, None]).any(axis=1))


@pytest.mark.parametrize("given", [BEAM == 0, BEAM != 0], ids=["in the first row", "not in the first row"])
def test_a_place_that_some_rows_of_a_sweep_leave_out(table, given):
    assert_right(
        load(table(log(**{name: np.where(given, values[SAMPLE], np.nan) for name, values in PLACED.items()})))
    )


def test_a_row_that_was_logged_twice(table):
    dataset = load(table(log(rows=np.sort(np.r_[np.arange(len(BEAM)), 20]))))
    assert_right(dataset)
    assert "1 of the rows repeat" in dataset.notes[-1]


def test_an_angle_or_a_chosen_beam_beside_the_best_one_is_not_swept(table):
    places = {name: values[np.arange(ROWS) // 4 * 4] for name, values in PLACED.items()}
    for other in ({"azimuth": RNG.normal(size=ROWS)}, {"beam": np.arange(ROWS) % 8}):
        dataset = load(table(places | other | {"best_beam": BEST, "snr_db": LEVELS_DB[:, 0]}), elements=8)
        assert dataset.labels.tolist() == BEST.tolist()


def test_rows_that_may_be_either_are_doubted(table):
    columns = {
        "x": SCENES,
        "y": SCENES,
        "beam": np.r_[0, RNG.integers(0, 8, ROWS - 1)],
        "rssi": LEVELS_DB[:, 0],
    }
    with pytest.warns(HilWarning, match="changes from row to row"):
        assert load(table(columns), elements=8).labels is not None


def test_a_setting_or_a_flag_beside_the_level(table):
    assert_right(load(table(log(level="snr", power=0 * BEAM + 30, best=(BEST[SAMPLE] == BEAM) * 1))))


def test_a_swept_column_of_unknown_name(table):
    with pytest.warns(HilWarning, match="`entry` goes round"):
        assert_right(load(table(log(beam="entry"))))


def test_only_the_ue_sweeps(table):
    path = table(log(beam="rx_beam", tx_beam=0 * BEAM))
    assert_right(dataset := load(path))
    assert "Only the UE sweeps" in " ".join(dataset.notes)
    with pytest.raises(InputError, match=r"never changes.*dataset.columns.beam=rx_beam"):
        load(path, columns_beam="tx_beam")
    assert_right(load(path, columns_beam="rx_beam"))


@pytest.mark.parametrize("placed", [{}, {"x": None, "y": None}], ids=["placed", "not placed"])
def test_an_end_that_keeps_its_beam_through_a_sweep(table, placed):
    np.testing.assert_allclose(load(table(log(rx_beam=SAMPLE // 2 % 3, **placed))).powers, POWERS)
    path = table(log(beam="rx_beam", tx_beam=SAMPLE // 2 % 3, **placed))
    with pytest.warns(HilWarning, match=r"`rx_beam` goes round.*dataset.columns.beam=rx_beam"):
        np.testing.assert_allclose(load(path).powers, POWERS)
    np.testing.assert_allclose(load(path, columns_beam="rx_beam").powers, POWERS)


def test_neither_end_sweeps(table):
    columns = PLACED | {"tx_beam": BEST, "rx_beam": BEST // 2, "rssi": LEVELS_DB.max(axis=1)}
    assert load_quietly(table(columns), elements=8).labels.tolist() == BEST.tolist()


@pytest.mark.parametrize("outer", ["rx_beam", "tx_beam"])
def test_pairs_with_lost_rows_and_no_position(table, outer):
    sweep, ue, beam = np.unravel_index(np.arange(ROWS * 2 * BEAMS), (ROWS, 2, BEAMS))
    weaker = (sweep + ue) % 2
    columns = {"tx_beam": beam, "rx_beam": ue, "rssi": LEVELS_DB[sweep, beam] - 6 * weaker}
    rows = np.lexsort((columns[outer], sweep))
    kept = (weaker[rows] == 0) | (np.arange(len(rows)) % 3 < 2)
    columns = {"time": np.flatnonzero(kept) / 50} | {name: each[rows][kept] for name, each in columns.items()}
    np.testing.assert_allclose(load(table(columns)).powers, POWERS)


def test_a_dump_of_80211ad_sectors(table):
    """The last sector opens each sweep, `cdown` counts down to its end, and dumps overlap."""
    rows = np.lexsort(((BEAM + 1) % BEAMS, SAMPLE))
    columns = {
        "time_us": SAMPLE * 102_400 + (BEAM + 1) % BEAMS * 16,
        "src": np.full(len(BEAM), "aa:01"),
        "sector": np.r_[1:8, 63][BEAM],
        "cdown": 7 - (BEAM + 1) % BEAMS,
        "snr_db": LEVELS_DB.ravel(),
    }
    kept = LEVELS_DB > -76
    rows = rows[kept.ravel()[rows]]
    rows = np.r_[rows[:100], rows[70:]]
    dataset = load(table({name: values[rows] for name, values in columns.items()}))
    np.testing.assert_allclose(dataset.powers, POWERS * kept)


def test_rows_in_no_order_are_put_in_that_of_their_times(table):
    dataset = load(table(log(x=None, y=None, time=np.arange(len(BEAM)) / 8, rows=np.lexsort((SAMPLE, BEAM)))))
    np.testing.assert_allclose(dataset.powers, POWERS)


def test_a_rival_level_is_named(table):
    assert_right(load(table(log(level="rssi", snr=LEVELS_DB.ravel() + 90))))
    path = table(log(level="rssi", power=RNG.random(len(BEAM))))
    with pytest.warns(HilWarning, match=r"dataset.columns.power=rssi"):
        load(path)
    assert_right(load(path, columns_power="rssi"))


def test_a_sweep_number_that_is_none(table):
    with pytest.warns(HilWarning, match="dataset.columns.sample does not part the sweeps"):
        assert_right(load(table(log(line=np.arange(len(BEAM)))), columns_sample="line"))


def test_best_beams_under_a_coarse_time_are_not_a_log(table):
    beams = np.random.default_rng(5).integers(0, 64, ROWS)
    columns = PLACED | {"time": np.arange(ROWS) // 2, "beam": beams, "rssi": LEVELS_DB[:, 0]}
    assert load(table(columns), elements=64).labels.tolist() == beams.tolist()


@pytest.mark.parametrize("name", ["frame", "sample", "rx_beam"])
def test_a_column_that_only_counts_rows_cuts_no_sweep(table, name):
    rows, places = np.arange(len(BEAM)), XY[np.arange(ROWS) // 3 * 3]
    assert_right(load(table(log(**{name: rows if name == "rx_beam" else rows // 50}))))
    if name != "rx_beam":
        assert_right(load(table(log(x=places[SAMPLE, 0], y=places[SAMPLE, 1], **{name: rows % 3}))), places)


def test_every_fourth_best_beam_of_a_drive_is_no_sweep(table):
    columns = PLACED | {"frame": np.arange(ROWS) % 4, "beam": BEST, "rssi": LEVELS_DB.max(axis=1)}
    assert load(table(columns), elements=8).labels.tolist() == BEST.tolist()


@pytest.mark.parametrize("lost", [0, 0.3])
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("placed", [{}, {"x": None, "y": None}], ids=["placed", "not placed"])
def test_a_swept_beam_that_is_set_as_the_label_is_still_doubted(table, lost, shuffled, placed):
    rng = np.random.default_rng(1)
    rows = np.lexsort((rng.random(len(BEAM)) if shuffled else BEAM, SAMPLE))
    path = table(log(rows=rows[rng.random(len(BEAM)) >= lost], **placed))
    with pytest.warns(HilWarning, match=r"in turn.*dataset.columns.beam=beam instead"):
        load(path, columns_label="beam", elements=8)


def test_a_ue_that_circles_the_base_station_may_be_said_to_have_labels(table):
    turn = 2 * np.pi * BEAM / BEAMS + RNG.normal(0, 0.05, len(BEAM))
    path = table(log(x=9 * np.cos(turn), y=9 * np.sin(turn)))
    assert load(path, columns_label="beam", elements=8).labels.tolist() == BEAM.tolist()
