"""Columns and arrays under the names that people give them."""

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from tests.datasets.made_up import (
    BEST,
    CHANNELS,
    LAT_LON,
    LEVELS_DB,
    PLACED,
    POWERS,
    ROWS,
    SCENES,
    XY,
    assert_right,
    load,
    wide,
    write_table,
)

NOISE = np.random.default_rng(1).normal(size=(ROWS, 8))
SCENE = {"scene": SCENES}


def pair(names, values):
    return dict(zip(names.split("|"), values.T, strict=True))


@pytest.mark.parametrize(
    "names",
    [
        "ue_x|ue_y",
        "UE X (m)|UE Y (m)",
        "posX|posY",
        "xpos|ypos",
        "x_coord|y_coord",
        "Easting|Northing",
        "utm_e|utm_n",
        "rx.x|rx.y",
        "user_pos_x|user_pos_y",
        "X [m]|Y [m]",
        "x/m|y/m",
        "RobotX|RobotY",
        "pos_0|pos_1",
        "loc_x|loc_y",
        "east_m|north_m",
        "pose.position.x|pose.position.y",
        "x_ue|y_ue",
        "tx_x|tx_y",
        "UEPOSX|UEPOSY",
        "x in m|y in m",
        "location[0]|location[1]",
        "gt_x|gt_y",
        "ms_x|ms_y",
        "x1|y1",
    ],
)
def test_metres(table, names):
    assert_right(load(table(SCENE | pair(names, XY) | wide())))


@pytest.mark.parametrize(
    "names",
    [
        "GPS Latitude|GPS Longitude",
        "ue_lat|ue_lng",
        "Lat.|Long.",
        "gpsLat|gpsLon",
        "lat_deg|lon_deg",
        "rx_lat_dd|rx_lon_dd",
        "Latitude (°N)|Longitude (°E)",
        "vehicle.gnss.lat|vehicle.gnss.lon",
        "unit2_gps1_lat|unit2_gps1_lon",
        "lat_wgs84|lon_wgs84",
        "gps_lat|lon",
    ],
)
def test_degrees(table, names):
    assert_right(load(table(SCENE | pair(names, LAT_LON) | wide())), LAT_LON)


@pytest.mark.parametrize(
    ("names", "per_metre"),
    [
        ("x (cm)|y (cm)", 100),
        ("X_mm|Y_mm", 1000),
        ("x[km]|y[km]", 1e-3),
        ("ue_x_ft|ue_y_ft", 1 / 0.3048),
        ("x (in)|y (in)", 1 / 0.0254),
        ("xcm|ycm", 100),
    ],
)
def test_units_of_length(table, names, per_metre):
    assert_right(load(table(SCENE | pair(names, XY * per_metre) | wide())))


def test_units_in_a_row_of_their_own_or_in_a_setting(table):
    path = table(SCENE | pair("x|y", XY * 100) | wide("p{}"))
    assert_right(load(path, position_unit="cm"))
    header, rest = path.read_text().split("\n", 1)
    path.write_text(f"{header}\n,cm,cm{',[dBm]' * 8}\n{rest}")
    assert_right(load(path))


@pytest.mark.parametrize(
    "style", ["[{}, {}]", "({} {})", "{};{}", "{}, {}", "[ {}   {} 1.5 ]", "array([{}, {}])", "c({}, {})"]
)
def test_position_in_one_cell(table, style):
    assert_right(load(table(SCENE | {"unit2_pos": [style.format(*xy) for xy in XY]} | wide())))


def test_degrees_under_other_names(table, npz):
    gis = table(SCENE | pair("Y|X", LAT_LON) | wide())
    with pytest.warns(HilWarning, match=r"look like degrees.*position_unit=m"):
        assert_right(load(gis), LAT_LON)
    assert_right(load(gis, position_unit="deg"), LAT_LON)
    assert not load(gis, position_unit="m").geographic
    with pytest.warns(HilWarning, match="look like degrees"):
        assert_right(load(table(SCENE | {"WKT": [f"POINT ({b} {a})" for a, b in LAT_LON]} | wide())), LAT_LON)
    assert_right(load(npz(scene=SCENES, gps=LAT_LON, powers=POWERS)), LAT_LON)
    assert_right(load(npz(scene=SCENES, lon_lat=LAT_LON[:, ::-1], powers=POWERS)), LAT_LON)
    assert_right(load(table(SCENE | pair("latitudeE7|longitudeE7", LAT_LON * 1e7) | wide())), LAT_LON)


def test_a_long_drive_in_degrees_is_doubted_and_a_small_bench_is_not(table):
    with pytest.warns(HilWarning, match="read as metres"):
        load(table(SCENE | pair("x|y", np.array([11.51234, 48.1]) + XY / 101) | wide()))
    assert not load(table(SCENE | pair("x|y", 2 + XY / 101) | wide())).geographic


def test_the_end_that_moves_is_the_ue(table):
    mast = np.tile([3.0, 4.0], (ROWS, 1))
    assert_right(
        load(
            table(
                SCENE
                | pair("bs_x|bs_y", mast)
                | pair("vel_x|vel_y", NOISE[:, :2])
                | pair("ue_x|ue_y", XY)
                | wide()
            )
        )
    )
    assert_right(load(table(SCENE | pair("rx_x|rx_y", mast) | pair("tx_x|tx_y", XY) | wide())))
    with pytest.warns(HilWarning, match="base station's position"):
        load(table(PLACED | pair("bs_x|bs_y", mast + 200 * (SCENES[:, None] > 1)) | wide()))
    two = table(SCENE | pair("car_x|car_y", XY) | pair("drone_x|drone_y", XY + 1) | wide())
    with pytest.raises(InputError, match=r"two positions.*dataset.columns"):
        load(two)
    assert_right(load(two, columns_x="car_x", columns_y="car_y"))


@pytest.mark.parametrize(
    "name",
    [
        "seq_index",
        "Sequence",
        "drive_id",
        "Run",
        "run no.",
        "TripID",
        "episode",
        "trajectory_id",
        "pass",
        "lap",
        "Scene No",
        "sceneIdx",
        "measurement_run",
        "session",
        "flight",
        "route_name",
        "Drive #",
        "drive-by",
        "track_id",
        "day",
        "exp_id",
        "Test Run",
        "run_number",
    ],
)
@pytest.mark.parametrize(
    "values", [SCENES + 1, [f"trip {'dcba'[scene]}" for scene in SCENES]], ids=["numbers", "names"]
)
def test_scenes(table, name, values):
    dataset = load(table({name: values} | pair("x|y", XY) | wide()))
    assert_right(dataset)
    assert dataset.read_as["scene"] == name


@pytest.mark.parametrize(
    "column",
    [
        {"seq": np.arange(ROWS)},
        {"track": NOISE[:, 0].round(0) / 3},
        {"run_time": SCENES},
        {"num_runs": SCENES},
        {"drive_speed": SCENES},
    ],
)
def test_what_only_looks_like_a_scene(table, column):
    dataset = load(table(column | pair("x|y", XY) | wide()))
    assert dataset.dealt and list(dataset.columns) == list(column)


@pytest.mark.parametrize(
    "name",
    [
        "beam_id",
        "Best Beam",
        "bestBeamIdx",
        "optimal_beam",
        "opt_beam_index",
        "unit1_beam",
        "gt_beam",
        "tx_sector",
        "SectorID",
        "beam no.",
        "best_ssb",
        "max_power_beam",
        "top1_beam",
        "bs_beam_idx",
        "codebook_index",
        "best_tx_beam",
        "beam_label",
        "unit1_overall-beam",
        "mmwave_beam",
        "beam_number",
    ],
)
def test_labels(table, name):
    dataset = load(table(PLACED | {name: BEST}), elements=8)
    assert_right(dataset)
    assert not dataset.columns


@pytest.mark.parametrize("name", ["label", "class", "target", "best_idx", "ground_truth", "TX Index"])
def test_a_label_that_names_no_beam_is_a_guess(table, name):
    with pytest.warns(HilWarning, match="is a guess.*dataset.columns.label="):
        assert_right(load(table(PLACED | {name: BEST}), elements=8))


@pytest.mark.parametrize(
    "other", ["selected_beam", "prev_beam", "predicted_beam", "best_rx_beam", "num_beams"]
)
@pytest.mark.parametrize("name", ["best_beam", "OptimalBeam", "true_beam_idx", "actual_beam"])
def test_the_best_beam_is_preferred_to_any_other(table, name, other):
    assert_right(load(table(PLACED | {other: np.roll(BEST, 1), name: BEST}), elements=8))


@pytest.mark.parametrize("other", ["beam", "label"])
@pytest.mark.parametrize("name", ["OptimalBeam", "best", "ground_truth"])
def test_a_rival_of_the_best_beam_is_named(table, name, other):
    with pytest.warns(HilWarning, match=f"best beam is `{name}`, and not `{other}`"):
        assert_right(load(table(PLACED | {other: np.roll(BEST, 1), name: BEST}), elements=8))


def test_labels_as_text_one_hot_or_ranked(table, npz):
    assert_right(load(table(PLACED | {"beam": [f"beam_{beam}" for beam in BEST]}), elements=8))
    assert_right(load(npz(**PLACED, beam_labels=np.eye(8)[BEST]), elements=8))
    ranked = np.argsort(-LEVELS_DB)[:, :4]
    assert_right(load(table(PLACED | wide("top{}_beam", ranked, range(1, 5))), elements=8))
    with pytest.raises(InputError, match=r"beam numbers or powers.*columns.label=beam_1"):
        load(table(PLACED | wide("beam_{}", ranked, range(1, 5))))


@pytest.mark.parametrize(
    "pattern",
    [
        "rssi_{}",
        "RSRP{} (dBm)",
        "snr_beam_{}",
        "Beam {}",
        "beam{}_rss",
        "Sector {} SNR [dB]",
        "pwr_dbm_{:02}",
        "P{}",
        "{}",
        "X{}",
        "rxPower{}",
        "power.db.{}",
        "gain_{}_db",
        "ss_rsrp_{}",
        "b{}",
        "beam_{}_power",
        "power_{}",
        "sinr[{}]",
        "unit1_pwr_60ghz_{}",
        "tx_beam_{}_dbm",
        "SSB{}_RSRP",
        "rx_power_tx{}",
        "signal_strength_{}",
        "dBm_{}",
    ],
)
def test_levels_in_db(table, pattern):
    assert_right(load(table(PLACED | dict(reversed(wide(pattern).items())))))


@pytest.mark.parametrize(
    "pattern", ["pwr{}", "{}", "Beam {}", "power_{}_mw", "rss_{}", "gain_lin_{}", "energy{}"]
)
def test_linear_powers(table, pattern):
    assert_right(load(table(PLACED | wide(pattern, POWERS))))


def test_losses_and_amplitudes_by_name(table, npz):
    for pattern in ("pl_{}", "Path Loss {} (dB)", "attenuation_db_{}"):
        assert_right(load(table(PLACED | wide(pattern, -LEVELS_DB))))
    assert_right(load(npz(**PLACED, pathloss=-LEVELS_DB)))
    assert_right(load(npz(**PLACED, amplitudes=np.sqrt(POWERS))))


def test_powers_in_one_cell(table):
    assert_right(load(table(PLACED | {"rssi": [str(row.tolist()) for row in LEVELS_DB]})))
    assert_right(
        load(table(PLACED | {"powers": [np.array2string(row, max_line_width=30) for row in LEVELS_DB]}))
    )


def test_numbering(table):
    sectors = load(table(PLACED | wide(ids=[0, 1, 2, 3, 4, 30, 62, 63])))
    assert_right(sectors)
    assert "0 to 4, 30, 62, 63 are beams 0 to 7" in " ".join(sectors.notes)
    assert_right(load(table(PLACED | wide("rssi_{}deg", ids=np.arange(8) * 7.5 - 30))))
    assert_right(load(table(PLACED | wide("{}", ids=range(-40, 40, 10)))))
    assert_right(load(table(PLACED | wide("Beam {}", ids=range(1, 9))), first_beam=1))
    lacking = table(PLACED | {name: values for name, values in wide().items() if name != "power_db_1"})
    with pytest.warns(HilWarning, match=r"set array.elements to give 8"):
        assert load(lacking).beams == 7
    np.testing.assert_allclose(load(lacking, elements=8).powers, POWERS * (np.arange(8) != 1))


def test_unknown_names_are_guessed_aloud_or_given_outright(table, npz):
    path = table({"foo": SCENES, "a": XY[:, 0], "b": XY[:, 1]} | wide("mess{}"))
    with pytest.warns(HilWarning) as said:
        assert not load(path).located
    assert "dataset.columns.power" in str(said[0].message) and "dataset.columns.x" in str(said[1].message)
    assert_right(load(path, columns_scene="foo", columns_x="A", columns_y="b", columns_power="mess*"))
    turned = load(path, columns_x="a", columns_y="b", columns_power="mess2,mess0")
    np.testing.assert_allclose(turned.powers, POWERS[:, [2, 0]])
    with pytest.raises(InputError, match=r"columns.scene is `fooo`.*Did you mean `foo`"):
        load(path, columns_scene="fooo")
    assert_right(load(npz(scene=SCENES, X=XY, y=BEST), columns_position="X", columns_label="y", elements=8))
    assert load(table(PLACED | wide()), columns_ignore="scene").dealt


@pytest.mark.parametrize(
    "names",
    [
        "ue_pos|H",
        "rx_positions|h_freq",
        "UE_loc|channel_matrix",
        "locations|csi",
        "user_xy|chan",
        "coords|my_data",
    ],
)
def test_arrays(npz, names):
    position, channels = names.split("|")
    dataset = load(npz(**{position: XY, channels: CHANNELS, "episode": SCENES, "bs_pos": np.ones(3)}))
    assert_right(dataset)
    assert dataset.unused == ("bs_pos",)


def test_channels_in_two_real_parts(table, npz):
    for path in (
        lambda: npz(**PLACED, H_real=CHANNELS.real, H_imag=CHANNELS.imag),
        lambda: npz(**PLACED, channels=np.stack([CHANNELS.real, CHANNELS.imag], axis=-1)),
        lambda: table(PLACED | wide("h{}_re", CHANNELS.real) | wide("h{}_im", CHANNELS.imag)),
    ):
        np.testing.assert_array_equal(load(path()).channels[:, :, 0], CHANNELS)


def test_side_information_beside_a_label_stays_so(table):
    for side in (
        wide("rssi_{}", NOISE[:, :2] - 70, range(2)),
        wide("feature_{}", NOISE),
        wide("sub6_power_{}", NOISE),
    ):
        dataset = load(table(PLACED | side | {"beam": BEST}), elements=8)
        assert dataset.labels is not None and list(dataset.columns) == list(side)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (pair("x|why", XY) | wide(), "has `x`, but no `y`.*`why`, `power_db_0` to `power_db_7`"),
        (PLACED | {"speed": BEST}, "no column holds the measurements. It has `scene`, `x`, `y`, `speed`"),
        (pair("x|why", XY) | pair("wind_x|wind_y", XY) | wide(), "has `x`, but no `y`"),
        (pair("foo|bar", XY), "no column holds the measurements. It has `foo`, `bar`"),
        (PLACED | wide("snr_a_{}") | wide("snr_b_{}"), "both `snr_a_0` to `snr_a_7` and.*columns.power"),
        (pair("x_cm|y", XY) | wide(), "only one of `x_cm`, `y` has a unit"),
    ],
)
def test_a_refusal_says_what_was_found_and_what_is_missing(table, columns, message):
    with pytest.raises(InputError, match=message):
        load(table(columns))


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("time_s", lambda s: s),
        ("t (ms)", lambda s: 1000 * s),
        ("timestamp", lambda s: 1_700_000_000_000 + 1000 * s),
        (
            "Time",
            lambda s: (
                f"{(23 + (3590 + s) // 3600) % 24:.0f}:{(3590 + s) // 60 % 60:02.0f}:{(3590 + s) % 60:04.1f}"
            ),
        ),
        ("time", lambda s: f"3/14/2024 1:00:{s:04.1f} PM"),
        ("time", lambda s: f"0{1 + (s >= 9)}.02.2024 {'00:00' if s >= 9 else '23:59'}:{(51 + s) % 60:04.1f}"),
        ("time", lambda s: f"14-Mar-2024 10:00:{s:04.1f}"),
        ("time", lambda s: 45365.25 + s / 86400),
        ("datetime", lambda s: f"2024-03-01 10:00:{s:04.1f}+01:00"),
    ],
)
def test_times(table, name, written):
    seconds = np.arange(ROWS) / 2
    dataset = load(table(PLACED | {name: [written(each) for each in seconds]} | wide()))
    np.testing.assert_allclose(dataset.times_s - dataset.times_s[0], seconds, atol=1e-6)


def test_a_column_that_may_be_the_scene_is_pointed_to(table):
    assert "dataset.columns.scene=fahrt" in load(table({"Fahrt": SCENES} | pair("x|y", XY) | wide())).notes[0]


def test_other_arrays_about_beams_or_bands_do_not_get_in_the_way(npz):
    assert_right(load(npz(**PLACED, rssi=LEVELS_DB, beam_ids=np.arange(8), codebook=np.eye(8) * 1j)))
    assert load(npz(**PLACED, beams=BEST, h_sub6=CHANNELS[:, :4]), elements=8).labels is not None


@pytest.mark.parametrize(
    "names", ["E|N", "px|py", "x_offset|y_offset", "trolley_x|trolley_y", "target_x|target_y"]
)
def test_loose_names_of_a_position(table, names):
    with pytest.warns(HilWarning, match="a guess from the name"):
        assert_right(load(table(SCENE | pair(names, XY) | wide("gain_{}", 0 * POWERS) | wide("rssi_{}"))))


def test_one_scene_gives_way_to_the_runs_in_it(table):
    assert_right(load(table(PLACED | {"scene": 0 * SCENES, "run": SCENES} | wide())))


def test_a_bare_matrix_from_pandas(table):
    np.testing.assert_allclose(load(table(wide("{}"))).powers, POWERS)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (PLACED | {"beam": BEST, "label": np.roll(BEST, 1)}, "best beam is `beam`, and not `label`"),
        (pair("pos x (px)|pos y (px)", XY) | wide(), "`px` is not a known unit"),
        ({"row": BEST, "col": SCENES} | wide(), "no position.*`row`, `col`"),
        ({"position": [f"P{row}" for row in range(ROWS)]} | wide(), "no position.*`position`"),
        (PLACED | wide(values=-LEVELS_DB), "as losses would"),
    ],
)
def test_what_is_in_doubt_gives_a_warning(table, columns, message):
    with pytest.warns(HilWarning, match=message):
        load(table(columns), elements=8)


@pytest.mark.parametrize("name", ["TIME_STAMP", "Time Stamp"])
def test_a_time_stamp_in_two_words(tmp_path, name):
    times = [f"2031-02-03 09:00:{second:02}.250" for second in range(len(BEST))]
    dataset = load(write_table(tmp_path / "d.csv", {name: times} | PLACED | wide()))
    np.testing.assert_array_equal(np.diff(dataset.times_s), 1)
