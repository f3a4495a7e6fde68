"""A name only proposes what an array is. Its shape and values must bear that out."""

import re
import warnings

import numpy as np
import pytest
from scipy.io import savemat

from hil.datasets.load import dataset_from_arrays
from hil.errors import HilWarning, InputError
from hil.experiment.in_memory import dataset_file
from tests.datasets.made_up import (
    BEST,
    CHANNELS,
    LEVELS_DB,
    PLACED,
    POWERS,
    ROWS,
    SCENES,
    SINES,
    XY,
    assert_right,
    load,
    wide,
)

RNG = np.random.default_rng(3)
EAST, NORTH = np.meshgrid(np.linspace(-22, 22, 12), np.arange(4.0) + 5)
CENTRES = np.dstack([EAST, NORTH, 0 * EAST])
MAPS = LEVELS_DB.T.reshape(8, 4, 12)
OVER_TIME = LEVELS_DB[:, :, None] - RNG.random((ROWS, 1, 20)) * (np.arange(20) > 0)
OVER_BAND = CHANNELS[:, None] * np.exp(0.1j * (np.arange(21)[:, None] - 10))
WIDE = np.exp(1j * np.pi * SINES[:, None] * np.arange(32))
DELAYS_S = np.sort(RNG.uniform(0, 1e-7, (ROWS, 8)))


@pytest.mark.parametrize(
    "arrays",
    [
        {"rss": MAPS, "cell_centers": CENTRES},
        {"path_gain_db": MAPS, "rx_pos": CENTRES, "tx_pos": np.ones(3)},
        {"rss": MAPS, "centres": CENTRES.reshape(-1, 3)},
        {"rss": MAPS, "pos": CENTRES.reshape(-1, 3, order="F")},
        {"rss": MAPS, "pos": CENTRES.T},
        {"rsrp": MAPS, "X": EAST, "Y": NORTH},
        {"rsrp": np.moveaxis(MAPS, 0, 2), "X": EAST, "Y": NORTH},
        {"rsrp": MAPS, "x": EAST[0], "y": NORTH[:, 0]},
        {"rsrp": np.moveaxis(MAPS, 0, 2), "x": EAST[:1], "y": NORTH[:, :1]},
        {"best_beam": BEST.reshape(4, 12), "x": EAST[0], "y": NORTH[:, 0]},
        {"H": CHANNELS.T.reshape(8, 4, 12), "grid": CENTRES},
        {f"rss_{beam}": MAPS[beam] for beam in range(8)} | {"X": EAST, "Y": NORTH},
    ],
)
def test_a_map_has_a_sample_for_each_cell(npz, arrays):
    dataset = load(npz(**arrays), first_beam=0, elements=8)
    assert np.array_equal(dataset.best_beams(dataset.array.codebook()), BEST) and dataset.dealt
    assert np.array_equal(dataset.positions, CENTRES[..., :2].reshape(-1, 2))


def test_a_map_with_x_down_its_rows(npz):
    dataset = load(npz(beam_rsrp=MAPS.swapaxes(1, 2), x=EAST[0], y=NORTH[:, 0]))
    order = np.lexsort(dataset.positions.T)
    assert np.array_equal(dataset.positions[order], CENTRES[..., :2].reshape(-1, 2))
    assert np.array_equal(dataset.powers.argmax(axis=1)[order], BEST)


@pytest.mark.parametrize(
    ("arrays", "setting"),
    [
        ({"rss": MAPS}, "beam,sample,sample"),
        ({"rss": LEVELS_DB.T}, "beam,sample"),
        ({"rss": LEVELS_DB.T, "ue_pos": XY.T, "beam_ids": np.arange(8)}, "beam,sample"),
        ({"rss": LEVELS_DB.T, "t": np.arange(48.0)}, "beam,sample"),
        ({"pos": XY, "H": np.moveaxis(OVER_BAND, 0, 2)}, "subcarrier,element,sample"),
        (PLACED | {"H": np.stack([OVER_BAND] * 2, axis=2)}, "sample,subcarrier,ue,element"),
        (PLACED | {"cfr": CHANNELS}, "sample,element"),
        (PLACED | {"power": LEVELS_DB, "aod": DELAYS_S}, "sample,beam"),
        (PLACED | {"rss": OVER_TIME}, "sample,beam,time"),
        (PLACED | {"rss": OVER_TIME, "t": np.arange(20.0)}, "sample,beam,time"),
        (PLACED | {"powers_db": OVER_TIME, "t": np.arange(20.0)}, "sample,beam,time"),
        (PLACED | {"csi": OVER_BAND}, "sample,subcarrier,element"),
        (PLACED | {"csi": OVER_BAND, "freqs": np.arange(21.0)}, "sample,subcarrier,element"),
        (
            PLACED | {"rss": np.dstack([LEVELS_DB, LEVELS_DB[:, ::-1]] * 5), "bs_pos": 9 * XY[:10]},
            "sample,beam,bs",
        ),
        (PLACED | {"rss": LEVELS_DB, "f": np.arange(8.0)}, "sample,beam"),
        ({"rss": MAPS, "cell_centers": CENTRES}, "beam,sample,sample"),
        ({"rss": np.stack([MAPS, MAPS[::-1]]), "cell_centers": CENTRES}, "bs,beam,sample,sample"),
        (
            PLACED | {"rss": np.stack([LEVELS_DB, LEVELS_DB[:, ::-1]], axis=1), "bs_pos": 9 * XY[:2]},
            "sample,bs,beam",
        ),
    ],
)
def test_doubtful_axes_are_warned_of_with_the_setting_that_is_right(npz, arrays, setting):
    with pytest.warns(HilWarning) as caught:
        load(path := npz(**arrays))
    assert re.search(rf"[= ]{setting}[. ]", " ".join(str(each.message) for each in caught))
    dataset = load(path, axes=setting)
    assert np.array_equal(dataset.best_beams(dataset.array.codebook()), BEST)


@pytest.mark.parametrize(
    ("arrays", "kind"),
    [
        ({"power": LEVELS_DB, "delay": DELAYS_S}, "paths"),
        ({"a": CHANNELS, "tau": DELAYS_S}, "paths"),
        ({"path_powers": LEVELS_DB}, "paths"),
        ({"snr_per_subcarrier": LEVELS_DB}, "subcarriers"),
        ({"rssi_over_time": LEVELS_DB}, "instants"),
        ({"rsrp_per_carrier": LEVELS_DB}, "subcarriers"),
        ({"rssi_per_ap": LEVELS_DB}, "base stations"),
    ],
)
def test_what_has_no_beams_is_refused_with_no_way_round(npz, arrays, kind):
    with pytest.raises(InputError, match=f"8 {kind}") as caught:
        load(npz(**PLACED, **arrays))
    assert "dataset." not in str(caught.value)


@pytest.mark.parametrize(
    ("arrays", "kind"),
    [
        ({"csi": WIDE}, "32 subcarriers"),
        ({"h_freq": WIDE}, "32 subcarriers"),
        ({"H": np.exp(-1j * RNG.uniform(0, 1, (ROWS, 1)) * np.arange(32))}, "32 subcarriers"),
        ({"rsrp": LEVELS_DB, "carriers_ghz": np.arange(8) / 10 + 27}, "8 subcarriers"),
        ({"rsrp": LEVELS_DB, "pci": np.arange(8) * 7}, "8 base stations"),
        ({"rsrp": LEVELS_DB, "tx_pos": 9 * XY[:8].T}, "8 base stations"),
        ({"rsrp_per_cell": LEVELS_DB}, "8 base stations"),
        ({"snr_per_user": LEVELS_DB}, "8 users"),
        ({"rssi_per_antenna": LEVELS_DB}, "8 antennas"),
    ],
)
def test_what_may_have_no_beams_is_warned_of(npz, arrays, kind):
    with pytest.warns(HilWarning, match=f"may hold {kind}"):
        load(npz(**PLACED, **arrays))


def test_the_size_of_the_array_or_one_site_lifts_a_doubt(npz):
    assert len(load(npz(**PLACED, csi=WIDE), elements=32)) == ROWS
    assert len(load(npz(**PLACED, csi_rsrp=np.hstack([LEVELS_DB, LEVELS_DB - 9])))) == ROWS
    assert len(load(npz(rss=MAPS, cell_centers=CENTRES, tx_pos=np.ones(3)))) == ROWS
    assert len(load(npz(**PLACED, H=WIDE))) == ROWS


def test_inputs_called_x_and_targets_called_y(npz):
    np.testing.assert_allclose(load(npz(X=LEVELS_DB, y=BEST)).powers, POWERS)
    with pytest.warns(HilWarning) as caught:
        assert load(npz(X=RNG.normal(size=(ROWS, 8)), y=BEST), first_beam=0).powers is None
    assert "dataset.columns.label=y" in str(caught[0].message)


def test_ordinary_companions_raise_no_doubt(npz):
    beside = {
        "beam_angles": np.linspace(-60, 60, 8),
        "freqs": np.arange(8.0),
        "tx_pos": 0.005 * XY[:8],
        "antenna_gain": RNG.random((361, 8)),
        "frames": RNG.random((ROWS, 6, 6, 3)),
    }
    assert_right(load(npz(**PLACED, **beside, rss=LEVELS_DB)))
    assert_right(load(npz(**PLACED, H=CHANNELS, best_beam=BEST)))
    assert_right(load(npz(**PLACED, frames=beside["frames"], best_beam=BEST), first_beam=0))


@pytest.mark.parametrize(
    "files",
    [
        {"ue_pos.mat": {"ue_pos": XY}, "run.mat": {"run": SCENES}, "pwr.mat": {"beam_pwr": POWERS}},
        {"pos.mat": {"data": XY}, "scene.mat": {"data": SCENES}, "rsrp.mat": {"data": LEVELS_DB}},
        {"a.mat": {"pos": XY, "scene": SCENES, "fc": 1}, "b.npz": {"H": CHANNELS, "fc": 1}},
        {"positions.csv": XY, "scene.txt": SCENES, "rssi.csv": LEVELS_DB},
        {f"drive_{n}.mat": {"pos": XY[n == SCENES], "rss": LEVELS_DB[n == SCENES]} for n in range(4)},
        {f"p{n}.npz": {"pos": XY[n], "scene": SCENES[n], "rss": LEVELS_DB[n]} for n in range(ROWS)},
    ],
)
def test_a_folder_with_a_file_for_each_part(tmp_path, files):
    for name, held in files.items():
        if name.endswith(".mat"):
            savemat(tmp_path / name, held)
        elif name.endswith(".npz"):
            np.savez(tmp_path / name, **held)
        else:
            np.savetxt(tmp_path / name, held, delimiter=",")
    assert_right(load(tmp_path))


@pytest.mark.parametrize("placed", [PLACED, {}])
def test_whole_datasets_in_a_folder_are_not_joined(tmp_path, placed):
    savemat(tmp_path / "rss_1.mat", placed | {"rss": LEVELS_DB})
    savemat(tmp_path / "rss_2.mat", placed | {"rss": LEVELS_DB[::-1]})
    with pytest.raises(InputError, match=r"dataset\.part=rss_1\.mat"):
        load(tmp_path)
    assert np.array_equal(load(tmp_path, part="rss_1.mat").powers.argmax(axis=1), BEST)


def test_numbered_matrices_may_be_panels_or_drives(npz):
    path = npz(**PLACED, rss_1=LEVELS_DB[:, :4], rss_2=LEVELS_DB[:, 4:])
    with pytest.warns(HilWarning, match=r"power=rss_1,rss_2.*power=rss_1\."):
        load(path)
    assert_right(load(path, columns_power="rss_1,rss_2"))


@pytest.mark.parametrize("delimiter", [",", " ", "\t", ";"])
@pytest.mark.parametrize("values", [LEVELS_DB, POWERS])
def test_a_matrix_with_no_header(tmp_path, delimiter, values):
    for path in (tmp_path / "d.csv", tmp_path / "beam_powers.txt"):
        np.savetxt(path, values, delimiter=delimiter, header="from the roof")
        with pytest.warns(HilWarning, match=r"48 samples of the powers of 8 beams.*dataset.axes=sample,beam"):
            np.testing.assert_allclose(load(path).powers, POWERS)
        np.testing.assert_allclose(load(path, axes="sample,beam").powers, POWERS)


def test_a_label_among_whole_decibels_is_no_beam(tmp_path):
    np.savetxt(tmp_path / "snr.csv", np.c_[np.rint(LEVELS_DB + 80), BEST], delimiter=",")
    with pytest.raises(InputError, match="number of the best beam"):
        load(tmp_path / "snr.csv")


@pytest.mark.parametrize("values", [LEVELS_DB, POWERS])
@pytest.mark.parametrize("other", [XY, XY[:, 0], SCENES, BEST, np.arange(ROWS) / 10 + 1])
def test_a_matrix_with_more_than_powers_needs_a_header(tmp_path, values, other):
    np.savetxt(tmp_path / "rss.csv", np.c_[other, values], delimiter=",")
    with pytest.raises(InputError, match=r"no header.*power_db_0") as caught:
        load(tmp_path / "rss.csv")
    assert "dataset." not in str(caught.value)


@pytest.mark.parametrize("top", ["Roof test,,,\n\n", "sep=,\n", "% by us\n"])
def test_a_matrix_under_a_title_keeps_its_first_row(tmp_path, top):
    rows = [",".join(map(str, row)).replace("-", "\u2212") for row in LEVELS_DB]
    rows[0] = "#N/A," + rows[0].partition(",")[2]
    (tmp_path / "rss.csv").write_text(top + "\n".join(rows), encoding="utf-8")
    np.testing.assert_allclose(load(tmp_path / "rss.csv", axes="sample,beam").powers[:, 1:], POWERS[:, 1:])


def test_a_row_of_angles_is_no_sample(tmp_path):
    np.savetxt(tmp_path / "rss.csv", np.vstack([np.linspace(-70, -35, 8), LEVELS_DB]), delimiter=",")
    with pytest.raises(InputError, match="evenly spaced"):
        load(tmp_path / "rss.csv")


TEMPTING = (
    "gain beam_gain antenna_gain path_loss signal power level rssi amplitude H a csi codebook beam_ids "
    "sectors label target class pos loc antenna_pos tx_pos bs_pos rx_loc cell_centers coords x y t time "
    "tau delay freqs run trial group image data"
)


def _unrelated(rng):
    shapes = [(), (8,), (ROWS,), (8, 3), (3, 8), (8, 8), (361, 8), (8, 361), (ROWS, 2), (ROWS, 8), (8, ROWS)]
    shapes += [(2, ROWS), (ROWS, 8, 3), (100, 2), (100,), (4, 12, 3), (20, 20, 3), (ROWS, 5, 5)]
    values = rng.normal(size=shapes[rng.integers(len(shapes))])
    ramp = np.arange(values.size).reshape(values.shape)
    return (values, 5 * values - 70, abs(values), np.exp(3j * values), ramp, abs(3 * values).astype(int))[
        rng.integers(6)
    ]


def _reading(arrays):
    dataset = dataset_from_arrays(arrays)
    return dataset.positions, dataset.scenes, dataset.channels, dataset.powers, dataset.labels


@pytest.mark.parametrize(
    "arrays",
    [
        {"positions": XY, "scene": SCENES, "powers_db": LEVELS_DB},
        {"ue_pos": XY, "drive": SCENES, "rsrp": LEVELS_DB},
        {"ue_pos": XY, "scene": SCENES, "channel": CHANNELS},
        {"ue_x": XY[:, 0], "ue_y": XY[:, 1], "scene": SCENES, "best_beam": BEST},
        {"ue_pos": XY, "scene": SCENES} | wide("rsrp_{}"),
        {"rsrp": LEVELS_DB},
        {"beam_rss": MAPS, "centres": CENTRES},
    ],
    ids=["own", "powers", "channels", "labels", "columns", "lone", "map"],
)
def test_unrelated_arrays_never_change_a_reading_in_silence(arrays):
    rng, plain, changed, quiet = np.random.default_rng(11), _reading(arrays), [], 0
    for _ in range(120):
        added = {str(name): _unrelated(rng) for name in rng.choice(TEMPTING.split(), rng.integers(1, 4))}
        try:
            with warnings.catch_warnings(action="error", category=HilWarning):
                reading = _reading(added | arrays)
        except (InputError, HilWarning):
            continue
        quiet += 1
        # With no positions or scenes, an array that is named and shaped as one is no longer unrelated.
        compared = slice(0 if len(arrays) > 2 else 2, None)
        if not all(map(np.array_equal, reading[compared], plain[compared])):
            changed.append({name: (each.shape, each.dtype.kind) for name, each in added.items()})
    assert not changed
    assert quiet > 30


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"powers": np.where(SCENES[:, None] == 3, np.nan, POWERS)}, "no test samples"),
        ({"powers": np.where(SCENES[:, None] < 3, np.nan, POWERS)}, "no training samples"),
        ({"powers": np.where(SCENES[:, None] == 3, POWERS[5], POWERS)}, "best in all 12 test samples.*100%"),
        ({"channels": np.where(SCENES[:, None] == 3, CHANNELS[5], CHANNELS)}, "best in all 12 test samples"),
        ({"beams": np.where(SCENES == 3, 0, BEST)}, "beam 0 is the best in all 12"),
        ({"powers": POWERS, "positions": np.where(SCENES[:, None] == 3, 1, XY)}, "at one position"),
        ({"powers": POWERS, "scene": np.arange(ROWS) == 47}, "one test sample"),
    ],
)
def test_a_split_that_cannot_give_a_fair_score(npz, change, message):
    path = npz(**{"positions": XY, "scene": SCENES} | change)
    for only in [None] + ["test"] * (not message.startswith("no")):
        with pytest.warns(HilWarning) as caught:
            load(path, only=only)
        assert any(re.search(message, str(each.message)) for each in caught)


def test_the_split_of_a_selection_passed_from_python(npz):
    whole = load(npz(**PLACED, powers=POWERS))
    with pytest.warns(HilWarning, match=f"beam {BEST[36]} is the best in all"):
        dataset_file(whole.select((SCENES < 3) | (BEST[36] == BEST)))
    dataset_file(whole.select(SCENES > 0))
