"""A name only proposes a role: files whose names mislead, and the advice that is given for them."""

import re
import warnings

import numpy as np
import pytest

from hil.errors import InputError
from tests.datasets.made_up import BEST, LAT_LON, LEVELS_DB, PLACED, POWERS, ROWS, SCENES, XY, load, wide

RNG = np.random.default_rng(5)
COUNT = np.arange(ROWS)
SECONDS = COUNT / 4
PEAK_DB = LEVELS_DB.max(axis=1)
GPS = {"Lat": LAT_LON[:, 0], "Lon": LAT_LON[:, 1]}
DURATIONS = RNG.uniform(0.002, 0.009, ROWS).round(5)
OTHERS_DB = RNG.normal(-80, 4, (ROWS, 8)).round(1)
FEW = RNG.integers(0, 8, ROWS)
FINE = 2 * BEST + COUNT % 2


def attempt(path, **settings):
    """The dataset or None, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return load(path, **settings), [str(each.message) for each in caught]
        except InputError as error:
            return None, [str(error), *(str(each.message) for each in caught)]


def advised(said):
    """Each choice of settings that the messages offer."""
    one = r"(?:dataset\.columns\.\w+|array\.elements)=[\w*,]*[\w*]"
    for choice in re.findall(rf"{one}(?: and {one})?", " ".join(said)):
        pairs = (each.split("=") for each in choice.split(" and "))
        yield {key.partition(".")[2].replace(".", "_"): value for key, value in pairs}


def is_right(dataset):
    return dataset is not None and np.array_equal(dataset.best_beams(dataset.array.codebook()), BEST)


@pytest.mark.parametrize(
    "columns",
    [
        {"Beam Search Time (s)": DURATIONS, "Rx Beam Index": BEST, "SNR (dB)": PEAK_DB + 90},
        {"beam_switch_ms": FEW, "beam_time": FEW, "sector": BEST},
        {"beam_sweep_id": COUNT, "beam_idx": BEST, "rssi": PEAK_DB},
        {"Beam (deg)": BEST * 10 - 35, "Beam No": BEST},
        {"label": COUNT + 1, "beam_id": BEST},
        {"gt": RNG.permutation(ROWS), "beam": BEST},
        {"ground_truth": DURATIONS, "tx_beam": BEST},
        {"best": COUNT % 5 == 0, "target": np.where(FEW > 3, "car", "bus"), "sector_id": BEST},
        {"optimal": 1 * (FEW > 3), "beam_id": BEST},
        {"codebook": 0 * COUNT + 64, "sector": 0 * COUNT + 1, "ssb_index": BEST},
        {"ssb": 0 * COUNT + 2079167, "NR5G SSB Beam Index": BEST},
        {"best_beam_64": BEST},
        {"beam_index": BEST} | wide("rsrp_rx{}", OTHERS_DB[:, :4], range(4)),
        {"ssb_idx": BEST} | wide("Neighbor{} SS-RSRP", OTHERS_DB, range(1, 9)),
        {"ssb_idx": BEST} | wide("CC{} RSRP (dBm)", OTHERS_DB),
        {"beam": BEST} | wide("gain_{}", np.full((ROWS, 8), 20) + np.arange(8)),
        {"best_beam": BEST, "bs_beam_16": FINE, "bs_beam_32": 2 * FINE},
        {"best_beam_8": BEST, "best_beam_16": FINE},
        wide("rsrp_{}") | wide("snr_{}", LEVELS_DB + 90),
        wide("rssi_{}") | wide("power_cell_{}", OTHERS_DB),
        wide("rssi_ant{}") | {"best_beam": BEST},
        wide("rssi_{}") | {"label": COUNT},
        {"sector": BEST} | wide("rssi{}", OTHERS_DB[:, :2], (1, 2)),
        wide("NR_SSB_RSRP_SortedBy_RSRP_{}", -np.sort(-LEVELS_DB))
        | wide("NR_SSB_Index_SortedBy_RSRP_{}", np.argsort(-LEVELS_DB)),
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_the_values_settle_it_in_silence(table, columns):
    dataset, said = attempt(table(PLACED | columns), elements=8)
    assert is_right(dataset) and not said
    assert not any(np.array_equal(values, FINE) for values in dataset.columns.values())


@pytest.mark.parametrize(
    "columns",
    [
        {"GT": COUNT + 1, "TX Index": BEST, "RX Index": FEW, "Max SNR (dB)": PEAK_DB + 90},
        {"5G KPI PCell RF Serving SSB Idx": BEST} | wide("5G KPI SCell[{}] RF SS-RSRP [dBm]", OTHERS_DB),
        {"NR Neighbor Cell 1 SSB Index": FEW, "NR PCell SSB Serving Beam Index Top #1": BEST},
        {"Training Overhead (beams)": FEW, "Rx Beam": BEST},
        {"best_beam_ue1": FEW, "best_beam_ue2": BEST},
        {"bs1_beam": FEW, "bs2_beam": BEST},
        wide("beam_{}", np.c_[FEW, BEST, BEST], range(1, 4)),
        wide("rssi_{}") | {"rssi_2400": OTHERS_DB[:, 0] + 30},
        {"class": FEW, "sector": BEST},
        {"sectors": BEST},
        {"beam_fine": BEST, "beam_id": BEST // 2},
        {"beam_coarse": BEST // 2, "beam_narrow": BEST},
        {"gt": FEW, "beam": BEST},
        {"tx_beam": FEW, "rx_beam": BEST},
        {"best_beam": DURATIONS, "beam_id": BEST},
        {"beam_id": BEST} | wide("rsrp_{}", OTHERS_DB),
        {"beam_id": BEST} | wide("power_{}", POWERS[:, :2], range(2)),
        {"beam_id": BEST} | wide("rssi_{}", OTHERS_DB[:, :4], range(4)),
        {"label": 8 * FEW} | wide("rssi_{}"),
        wide("pwr_{}", OTHERS_DB) | wide("rssi_{}"),
        wide("rssi_ant{}"),
        wide("{} mess"),
        wide("beam_{}", np.argsort(-LEVELS_DB)[:, :3], range(1, 4)),
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_a_doubt_is_told_and_one_of_its_settings_gives_the_right_reading_in_silence(table, columns):
    path = table(PLACED | columns)
    _, said = attempt(path, elements=None if "power_0" in columns else 8)
    outcomes = [attempt(path, **{"elements": 8} | settings) for settings in advised(said)]
    assert any(is_right(dataset) and not again for dataset, again in outcomes), said


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"mobilityLabel": 1 + (COUNT > 20), "nr_ssRsrp": PEAK_DB}, "names no beam"),
        ({"gt": COUNT}, "counts the rows"),
        ({"beam_id": COUNT + 100}, "counts the rows"),
        ({"target": DURATIONS}, "whole numbers"),
        ({"sector": BEST * 10 - 35}, "runs from"),
        ({"label": np.where(FEW > 3, "LOS", "NLOS")}, "does not hold beam numbers"),
        (wide("Cell {} RSRP", OTHERS_DB), "numbered by `cell`"),
        (wide("snr_mcs{}", OTHERS_DB), "numbered by `mcs`"),
        ({"carrier": COUNT % 4, "rsrp": PEAK_DB}, "no column holds"),
        (wide("AP{}_rssi", OTHERS_DB), "numbered by `ap`"),
        (wide("rsrp_{}", -np.sort(-LEVELS_DB)), "list of the strongest"),
        ({"signal_1": PEAK_DB, "signal_2": DURATIONS}, "not alike in kind"),
    ],
)
def test_a_file_with_no_beams_is_refused_and_no_setting_is_offered_to_force_it(table, columns, reason):
    dataset, said = attempt(table(GPS | columns))
    assert dataset is None and reason in said[0] and not list(advised(said))


def test_labels_for_several_codebooks(table):
    path = table(PLACED | {"bs_beam_8": BEST, "bs_beam_16": FINE})
    dataset, said = attempt(path)
    assert dataset is None
    for settings, labels in zip(advised(said), (BEST, FINE), strict=True):
        dataset, again = attempt(path, **settings)
        assert dataset.labels.tolist() == labels.tolist() and not again and not dataset.columns
    assert "array.elements=16" in attempt(path, columns_label="bs_beam_16")[1][0]


def test_a_counter_that_is_named_outright_is_still_doubted(table):
    assert "count the rows" in attempt(table(PLACED | {"gt": COUNT}), columns_label="gt")[1][0]


def test_a_duration_is_not_the_time(table):
    stamps = [f"20300101_1200{int(second):02}_{int(second % 1 * 1000):03}" for second in SECONDS]
    durations = {"Time (s)": DURATIONS, "Camera Time (s)": DURATIONS[::-1]}
    assert load(table(PLACED | durations | wide())).times_s is None
    assert load(table(PLACED | {"t": COUNT % 5} | wide())).times_s is None
    assert "ignore=cpu_time" in attempt(table(PLACED | {"cpu_time": DURATIONS.cumsum()} | wide()))[1][0]
    for clock in ({"Timestamp": stamps}, {"gps_time": SECONDS}):
        times_s = load(table(PLACED | durations | clock | wide())).times_s
        np.testing.assert_allclose(times_s - times_s[0], SECONDS)


def test_shuffled_rows_keep_their_times_and_scenes(table):
    order = RNG.permutation(ROWS)
    columns = {"run": SCENES, "t": SECONDS, "x": XY[:, 0], "y": XY[:, 1]} | wide()
    path = table({name: values[order] for name, values in columns.items()})
    dataset, said = attempt(path)
    np.testing.assert_array_equal(np.c_[dataset.scenes, dataset.times_s], np.c_[SCENES, SECONDS][order])
    assert len(said) == 2 and not attempt(path, columns_scene="run", columns_time="t")[1]


def test_one_track_in_degrees_and_in_metres_is_no_rival_of_itself(table):
    assert load(table(GPS | PLACED | wide())).geographic


def test_a_heading_beside_the_longitude_is_no_hemisphere(table):
    columns = {"lat": LAT_LON[:, 0], "lon": LAT_LON[:, 1] + 9, "towards": np.where(SCENES % 2, "E", "W")}
    assert (load(table(columns | wide())).positions > 0).all()


FILES = [
    PLACED | {"timestamp_s": SECONDS} | wide(),
    PLACED | {"time_s": SECONDS, "beam": BEST},
    GPS | {"Run No.": SCENES, "t (ms)": 1000 * SECONDS} | wide("RSRP{} (dBm)"),
    GPS | {"drive": SCENES, "gps_time": SECONDS, "ssb_index": BEST, "rsrp": PEAK_DB},
    {"seq_index": SCENES, "elapsed": SECONDS, "ue_x": XY[:, 0], "ue_y": XY[:, 1], "Rx Beam Index": BEST},
    {"trip": SCENES, "utc": SECONDS, "pos_x": XY[:, 0], "pos_y": XY[:, 1], "opt_beam": BEST}
    | wide("Beam {}"),
]
TEMPTING = (
    "gt|label|class|target|best|truth|opt|beam_id|beam|sector|ssb|codebook|true_beam|best_sector|tx_index|"
    "serving_beam|beam_time|Beam Search Time (s)|beam_8,beam_16|top1_beam|mobilityLabel|time|t|timestamp|"
    "cpu_time|run|day|pass|group|seq|scene_id|trial|track|sample|frame|index|power|rssi|snr|gain|angle|"
    "x,y|lat,lon|rx_x,rx_y|wind_x,wind_y|bs_x,bs_y|east,north|pos_0,pos_1|location|dir|hemisphere|pwr_{}|"
    "snr_{}|gain_{}|loss_{}|power_ant{}|SCell{} RSRP|sector_{}|level_{}|p{}|feature_{}|h{}_re,h{}_im"
)
KINDS = [
    lambda rng: COUNT + rng.integers(2),
    lambda rng: rng.permutation(ROWS),
    lambda rng: COUNT % rng.integers(3, 9),
    lambda rng: COUNT // rng.integers(2, 30),
    lambda rng: np.full(ROWS, rng.integers(9)),
    lambda rng: rng.integers(0, rng.choice([2, 4, 8, 64, 10**6]), ROWS),
    lambda rng: rng.random(ROWS),
    lambda rng: rng.normal(-70, 9, ROWS).round(rng.integers(2)),
    lambda rng: rng.random(ROWS).cumsum(),
    lambda rng: 1.9e9 + rng.random(ROWS).cumsum(),
    lambda rng: np.where(rng.random(ROWS) < rng.choice([0.3, 1]), np.nan, rng.integers(0, 8, ROWS)),
    lambda rng: rng.choice(["a", "b", "c"], ROWS),
    lambda rng: rng.choice(["E", "W"], ROWS),
]


def reading(dataset):
    parts = dataset.positions, dataset.scenes, dataset.times_s, dataset.powers, dataset.labels
    return [None if part is None else part.tolist() for part in parts]


@pytest.mark.parametrize("file", range(len(FILES)))
def test_unrelated_columns_never_change_a_reading_in_silence(table, file):
    rng, columns, unchanged = np.random.default_rng(file), FILES[file], 0
    right = reading(load(table(columns), elements=8))
    for _ in range(TRIALS := 40):
        added = {}
        for names in rng.choice(TEMPTING.split("|"), rng.integers(1, 3)):
            kind, width = KINDS[rng.integers(len(KINDS))], rng.choice([2, 3, 8])
            added |= {name.format(at): kind(rng) for name in names.split(",") for at in range(width)}
        mixed = list((added | columns).items())
        dataset, said = attempt(table(dict(mixed[at] for at in rng.permutation(len(mixed)))), elements=8)
        same = dataset is not None and reading(dataset) == right
        assert same or said, {name: values[:6] for name, values in added.items()}
        unchanged += same
    assert unchanged > 0.7 * TRIALS  # refusing every file would pass too


@pytest.mark.parametrize(
    "ids", [(800, 1800, 2600, 3500), (1, 6, 11), (17, 102, 233, 301), (700, 800, 900, 1000)]
)
def test_powers_numbered_like_carriers_or_cells(table, ids):
    others = wide("rsrp_{}", OTHERS_DB[:, : len(ids)], ids)
    assert "far apart" in attempt(table(PLACED | others))[1][0]
    dataset, said = attempt(table(PLACED | others | {"ssb_idx": BEST}), elements=8)
    assert is_right(dataset) and not said


@pytest.mark.parametrize("ids", [range(0, 64, 8), range(30, 150, 15), (0, 1, 2, 3, 4, 61, 62, 63)])
def test_some_of_the_beams_or_their_angles_are_not_doubted(table, ids):
    dataset, said = attempt(table(PLACED | wide("rsrp_{}", ids=ids)))
    assert is_right(dataset) and not said


@pytest.mark.parametrize("name", ["time_on_beam", "packets_per_beam", "mcs_best_sector", "avg_snr_best_beam"])
def test_a_quantity_of_the_beam_is_not_its_number(table, name):
    assert "is a guess" in attempt(table(PLACED | {name: FEW}), elements=8)[1][0]


@pytest.mark.parametrize("name", ["index_of_best_beam", "best_snr_beam", "ue_best_beam", "RSRP Best Beam Id"])
def test_other_ways_to_name_the_best_beam(table, name):
    dataset, said = attempt(table(PLACED | {name: BEST}), elements=8)
    assert is_right(dataset) and not said


def test_rows_for_two_sizes_of_codebook(table):
    fine = COUNT % 2
    columns = PLACED | {"best_beam": np.where(fine, FINE, BEST), "codebook_size": 8 + 8 * fine}
    assert "several sizes" in attempt(table(columns), elements=16)[1][0]
    assert not attempt(table(PLACED | {"best_beam": BEST, "num_beams": FEW}), elements=8)[1]
