"""The same samples in every kind of file, each written by its own library."""

import bz2
import csv
import gzip
import lzma
import pickle
import shutil
import sys
import tarfile
import zipfile

import h5py
import hdf5storage
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import xlwt
from scipy.io import savemat

from hil.datasets import unpacking
from hil.datasets.convert import write_dataset
from hil.datasets.formats import tables
from hil.datasets.load import dataset_from_arrays
from hil.errors import HilWarning, InputError
from hil.files.containers import open_arrays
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
    load_quietly,
    wide,
    write_table,
)

COLUMNS = PLACED | wide()
FRAME = pd.DataFrame(COLUMNS)
ARRAYS = {"positions": XY, "scene": SCENES, "powers_db": LEVELS_DB}
NAMES = [f"run {scene}" for scene in SCENES]


def mat73(path, variables):
    hdf5storage.savemat(str(path), variables, store_python_metadata=False)


def hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, **options)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the day's measurements"])
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        for row in (["Drive test"], [], list(frame), *frame.to_numpy().tolist()):
            sheet.append(row)
    book.save(path)


def old_workbook(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(FRAME), *FRAME.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


def npy_folder(path, arrays):
    for name, values in arrays.items():
        (path / name).parent.mkdir(exist_ok=True, parents=True)
        np.save(path / f"{name}.npy", values)


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def tarred(path):
    npy_folder(path.parent / "inner", ARRAYS)
    with tarfile.open(path, "w:gz") as archive:
        archive.add(path.parent / "inner", "top/inner")


def packed_mat(path):
    savemat(path.parent / "inner.mat", ARRAYS)
    path.write_bytes(gzip.compress((path.parent / "inner.mat").read_bytes()))


def r_table(path, names, separator=" "):
    rows = [separator.join([name, *map(str, row)]) for name, row in zip(names, FRAME.to_numpy(), strict=True)]
    path.write_text("\n".join([separator.join(f'"{name}"' for name in FRAME), *rows]))


def cells(items):
    row = np.empty((1, len(items)), dtype=object)
    for index, item in enumerate(items):
        row[0, index] = item
    return row


TEXT = FRAME.to_csv(index=False).encode()
STRUCTS = np.array(
    [(XY[row], SCENES[row], LEVELS_DB[row]) for row in range(ROWS)],
    [("pos", "O"), ("run", "O"), ("rssi", "O")],
)
WRITERS = {
    "plain.mat": lambda path: savemat(path, ARRAYS, do_compression=True),
    "v4.mat": lambda path: savemat(path, ARRAYS | {"scene": SCENES * 1.0}, format="4"),
    "struct.mat": lambda path: savemat(
        path, {"meas": ARRAYS | {"scene": cells(NAMES), "fc": 6e10, "by": "us"}}
    ),
    "structs.mat": lambda path: savemat(path, {"samples": STRUCTS}),
    "columns.mat": lambda path: savemat(path, COLUMNS),
    "v73.mat": lambda path: mat73(path, ARRAYS),
    "v73-complex.mat": lambda path: mat73(path, {"d": {"ue_pos": XY, "run": cells(NAMES), "H": CHANNELS}}),
    "v73-structs.mat": lambda path: mat73(path, {"samples": STRUCTS}),
    "plain.h5": lambda path: hdf5(path, ARRAYS, compression="gzip", chunks=True),
    "groups.hdf5": lambda path: hdf5(
        path,
        {
            "ue/position": XY,
            "bs/position": np.ones(3),
            "meta/run": np.array(NAMES, dtype=h5py.string_dtype()),
            "radio/csi": CHANNELS,
        },
    ),
    "drives.h5": lambda path: hdf5(
        path,
        {
            f"drive_{3 * n + 1}/{name}": ARRAYS[name][n == SCENES]
            for n in range(4)
            for name in ("positions", "powers_db")
        },
    ),
    "records.h5": lambda path: hdf5(path, {"table": FRAME.to_records(index=False)}),
    "pandas.h5": lambda path: hdf5(
        path,
        {
            "df/axis1": np.arange(ROWS),
            "df/block0_items": np.array(list(FRAME), "S"),
            "df/block0_values": FRAME.to_numpy(),
        },
    ),
    "records.npy": lambda path: np.save(path, FRAME.to_records(index=False)),
    "wide.parquet": lambda path: FRAME.assign(scene=pd.Categorical(NAMES), ok=True).to_parquet(
        path, row_group_size=7
    ),
    "lists.parquet": lambda path: pd.DataFrame(
        {"trip": NAMES, "pos": list(XY), "rsrp": list(LEVELS_DB)}
    ).to_parquet(path),
    "sheets.xlsx": lambda path: workbook(path, data=FRAME),
    "old.xls": old_workbook,
    "frame.rds": lambda path: rdata.write_rds(path, FRAME.assign(scene=pd.Categorical(NAMES))),
    "frame.RData": lambda path: rdata.write_rda(path, {"df": FRAME}),
    "r.txt": lambda path: r_table(path, [f'"{row + 1}"' for row in range(ROWS)]),
    "r-subset.tsv": lambda path: r_table(path, [f"{3 * row}" for row in range(ROWS)], "\t"),
    "r-commas.csv": lambda path: r_table(path, [f'"p{row}"' for row in range(ROWS)], ","),
    "write.csv": lambda path: FRAME.to_csv(path, quoting=csv.QUOTE_NONNUMERIC),
    "d.csv.gz": lambda path: path.write_bytes(gzip.compress(TEXT)),
    "d.csv.bz2": lambda path: path.write_bytes(bz2.compress(TEXT.decode().encode("utf-16"))),
    "d.csv.xz": lambda path: path.write_bytes(lzma.compress(TEXT)),
    "d.zip": lambda path: zipped(
        path, {"a/d.csv": TEXT, "a/README.txt": "hello", "__MACOSX/a/._d.csv": "", "a/p.jpg": ""}
    ),
    "d.tar.gz": tarred,
    "d.mat.gz": packed_mat,
    "folder": lambda path: npy_folder(path, ARRAYS),
    "named-folder": lambda path: npy_folder(
        path, {f"lab_{name}_v2": values for name, values in ARRAYS.items()}
    ),
    "file-a-sample": lambda path: npy_folder(
        path, {"pos": XY, "scene": SCENES} | {f"rssi/{row}": LEVELS_DB[row] for row in range(ROWS)}
    ),
    "file-a-beam": lambda path: npy_folder(path, COLUMNS),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_container(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert_right(whole := load(path))
    assert whole.source == str(path)
    np.testing.assert_array_equal(load(path, only="test").positions, XY[36:])


@pytest.mark.parametrize(
    "name",
    [
        "plain.mat",
        "v73.mat",
        "plain.h5",
        "wide.parquet",
        "sheets.xlsx",
        "old.xls",
        "frame.rds",
        "d.csv.gz",
        "d.zip",
        "d.tar.gz",
    ],
)
def test_a_file_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=name):
        load(path)


@pytest.mark.parametrize("save", [savemat, mat73])
def test_deepmimos_generator_in_matlab(tmp_path, save):
    def station(scale):
        users = [
            {
                "loc": np.r_[XY[row], 2][None],
                "channel": scale * np.dstack([CHANNELS[row] / (1 + row % 3)] * (1 + row % 3)),
            }
            for row in range(ROWS)
        ]
        return {"user": cells(users), "loc": np.ones((1, 3))}

    save(tmp_path / "d.mat", {"DeepMIMO_dataset": cells([station(1), station(2)])})
    for index in (0, 1):
        dataset = load(tmp_path / "d.mat", tx_index=index)
        np.testing.assert_allclose(dataset.channels[:, :, 0], (1 + index) * CHANNELS)
        np.testing.assert_array_equal(dataset.positions, XY)


def test_deepsenses_arrays_of_several_sites(tmp_path):
    arrays = {
        "unit2_loc": LAT_LON,
        "unit1_loc": np.tile(LAT_LON[0], (ROWS, 1)),
        "unit1_pwr_60ghz": POWERS,
        "seq_index": SCENES,
    }
    npy_folder(tmp_path, {f"scenario3_{name}_1-48": values for name, values in arrays.items()})
    assert_right(load(tmp_path), LAT_LON)
    npy_folder(
        tmp_path, {"scenario3_unit2_loc_cal_1-48": LAT_LON, "scenario3_unit2_loc_1-48": LAT_LON + 1e-4}
    )
    npy_folder(tmp_path, {f"scenario12_{name}_1-9": values[:9] for name, values in arrays.items()})
    with pytest.raises(InputError, match=r"3, 12.*dataset.site"):
        load(tmp_path)
    assert_right(load(tmp_path, site="scenario3"), LAT_LON)


def test_several_parts(tmp_path):
    path = zipped(tmp_path / "d.zip", {"a.csv": "x,y,beam\n1,2,oops", "b.csv": TEXT})
    with pytest.raises(InputError, match=r"d\.zip is not.*a.csv, b.csv.*dataset.part=a.csv"):
        load(path)
    with pytest.raises(InputError, match=r"d\.zip/a\.csv, line 2"):
        load(path, part="a.csv")
    assert_right(load(path, part="b.csv"))
    workbook(path := tmp_path / "d.xlsx", Monday=FRAME[:20], Friday=FRAME)
    with pytest.warns(HilWarning, match="only the sheet `Monday`"):
        assert len(load(path)) == 20
    assert_right(load(path, part="friday"))
    hdf5(
        path := tmp_path / "d.h5",
        {f"{group}/{name}": values for group in ("bs1", "bs2") for name, values in ARRAYS.items()},
    )
    with pytest.raises(InputError, match=r"dataset.part.*bs1, bs2"):
        load(path)
    assert_right(load(path, part="bs2"))


ZEROS = np.zeros((1000, 200))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("cell.mat", lambda path: savemat(path, {"a": cells([ZEROS])}, do_compression=True)),
        ("v73.mat", lambda path: mat73(path, {"a": ZEROS})),
        ("d.h5", lambda path: hdf5(path, {"a": None}, shape=(10**6, 10**6), dtype="f8", chunks=(9, 9))),
        ("d.parquet", lambda path: pd.DataFrame({"a": ZEROS.ravel()}).to_parquet(path)),
        ("d.rds", lambda path: rdata.write_rds(path, ZEROS)),
    ],
)
def test_the_limit_is_on_what_arrays_unpack_to(tmp_path, name, write):
    write(path := tmp_path / name)
    assert path.stat().st_size < 1 << 17
    with pytest.raises(InputError, match="unpacks to"):
        open_arrays(path, 1 << 20)


@pytest.mark.parametrize("name", ["d.csv.gz", "d.csv.xz", "d.zip", "d.tar.gz", "sheets.xlsx"])
def test_the_limit_is_on_what_tables_and_archives_unpack_to(tmp_path, monkeypatch, name):
    WRITERS[name](path := tmp_path / name)
    for module in (tables, unpacking):
        monkeypatch.setattr(module, "LIMIT_BYTES", path.stat().st_size + 100)
    monkeypatch.setattr(shutil, "copyfileobj", None)
    with pytest.raises(InputError, match="unpacks to"):
        load(path)


def test_nothing_is_run_and_no_other_file_is_touched(tmp_path):
    (tmp_path / "d.pkl").write_bytes(pickle.dumps(ARRAYS))
    with pytest.raises(InputError, match="a pickle"):
        load(tmp_path / "d.pkl")
    npy_folder(tmp_path / "objects", {"dataset": np.array(ARRAYS)})
    with pytest.raises(InputError, match="Python objects"):
        load(tmp_path / "objects")
    with pytest.raises(InputError, match="lies outside it"):
        load(zipped(tmp_path / "d.zip", {"../d.csv": TEXT}))
    hdf5(tmp_path / "other.h5", ARRAYS)
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file["positions"], file["powers"], file["loop"] = XY, h5py.ExternalLink("other.h5", "powers_db"), file
    assert list(open_arrays(tmp_path / "d.h5")) == ["positions"]


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("v73.mat", "h5py", "hdf5"), ("wide.parquet", "pyarrow", "parquet"), ("frame.rds", "rdata", "r")],
)
def test_a_missing_library_gives_the_install_command(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'hil-testbed\[{extra}\]'"):
        load(tmp_path / name)


def test_arrays_in_memory_are_checked_and_left_alone():
    levels = LEVELS_DB.copy()
    assert_right(dataset_from_arrays(ARRAYS | {"powers_db": levels}))
    assert np.array_equal(levels, LEVELS_DB)
    assert_right(dataset_from_arrays(FRAME.assign(scene=NAMES)))
    with pytest.raises(InputError, match="differ in length"):
        dataset_from_arrays({"powers": [[1, 2], [3]]})


GAPS = np.where(np.arange(ROWS) % 5 == 0, np.nan, 1)


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
@pytest.mark.parametrize(
    "columns",
    [
        {"trip": NAMES, "lat": LAT_LON[:, 0], "lng": LAT_LON[:, 1], "speed": GAPS} | wide("rssi{}"),
        {"x": XY[:, 0] * GAPS, "y": XY[:, 1], "time": [f"10:00:{row:02}" for row in range(ROWS)]} | wide(),
        PLACED | {"label": np.where(SCENES == 0, -1, BEST), "file": GAPS},
        {"x_m": LAT_LON[:, 0], "y_m": LAT_LON[:, 1]} | wide("snr{}", LEVELS_DB + 150),
        wide("power_{}", POWERS * GAPS[:, None]),
    ],
    ids=["gps", "one scene", "labels", "metres like degrees", "no positions"],
)
def test_a_converted_dataset_has_the_same_rows_and_split(tmp_path, columns, suffix):
    first = load_quietly(write_table(tmp_path / "in.csv", columns), elements=8)
    write_dataset(first, out := tmp_path / f"out{suffix}")
    again = load(out, elements=8)
    for name in (
        "positions",
        "powers",
        "labels",
        "times_s",
        "dealt",
        "geographic",
        "located",
    ):
        np.testing.assert_array_equal(getattr(again, name), getattr(first, name), name)
    np.testing.assert_array_equal(again.scenes - again.test_from, first.scenes - first.test_from)
    assert not again.dropped and not again.unused
    with pytest.raises(InputError, match="never overwritten"):
        write_dataset(first, out)
