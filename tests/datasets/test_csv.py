import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.config.array import ArraySettings
from hil.config.dataset import DatasetSettings
from hil.datasets.csv_writer import CsvWriter
from hil.datasets.load import load_dataset
from hil.errors import HilWarning, InputError
from hil.files.cells import Numbers

SAMPLE = """scene,lat,lon,speed,note,power_0,power_1
1,33.4194,-111.9289,1.5,café,0.25,1.125
1,33.4195,-111.9288,2,kerb,1234.5,3e-05
2,33.4196,-111.9287,0,tree,2,4
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "d.csv").write_bytes(text.encode(encoding))
        return load_dataset(tmp_path / "d.csv", **options)

    return load


def assert_is_sample(dataset):
    assert dataset.positions.tolist() == [[33.4194, -111.9289], [33.4195, -111.9288], [33.4196, -111.9287]]
    assert dataset.powers.tolist() == [[0.25, 1.125], [1234.5, 3e-05], [2, 4]]
    assert {name: values.tolist() for name, values in dataset.columns.items()} == {"speed": [1.5, 2, 0]}
    assert (dataset.scenes.tolist(), dataset.beams, dataset.geographic) == ([0, 0, 1], 2, True)
    assert not dataset.dropped


GERMAN = SAMPLE.replace(",", ";").replace(".", ",")
VARIANTS = {
    "plain": SAMPLE,
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234,5", "1.234,5"),
    "thousands commas": SAMPLE.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "semicolons and points": SAMPLE.replace(",", ";"),
    "tabs": SAMPLE.replace(",", "\t"),
    "aligned with spaces": "# " + SAMPLE.replace(",", "   "),
    "upper case": SAMPLE.upper(),
    "spelt out": SAMPLE.replace("lat,lon", "Latitude (deg),Longitude (°)").replace("power_", "Power "),
    "stray spaces": SAMPLE.replace(",", " ,\xa0"),
    "empty rows": SAMPLE.replace("\n", "\n\n,,,,,,\n"),
    "title": "Drive test of lat and lon in May\nsep=,\n\n" + SAMPLE,
    "windows": SAMPLE.replace("\n", ",,\r\n") + "\x1a",
    "old mac": SAMPLE.replace("\n", "\r"),
    "typeset minus": SAMPLE.replace("-111", "\u2212111"),
    "joined files": SAMPLE.replace("\n2,", "\n\ufeff" + SAMPLE.split("\n")[0] + "\n# day 2\n2,"),
    "named scenes": SAMPLE.replace("\n1,", "\nmonday,").replace("\n2,", "\nfriday,"),
    "note on two lines": SAMPLE.replace("kerb", '"kerb,\nwet"'),
    "fenced": f"```csv\n{SAMPLE}```\n",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_alike(load, name):
    assert_is_sample(load(VARIANTS[name]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings(load, encoding):
    assert_is_sample(load(GERMAN, encoding))


def test_legacy_code_page(load):
    with pytest.warns(HilWarning, match="Windows-1252"):
        assert_is_sample(load(GERMAN, "cp1252"))


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=8), st.sampled_from(".,"))
def test_any_number_survives_either_decimal_mark(values, mark):
    numbers = Numbers(comma_is_usual=mark == ",")
    for _ in range(2):  # the second time, the file's habit is known
        assert numbers.read([repr(value).replace(".", mark) for value in values], str).tolist() == values
    numbers.check()


def test_levels_in_db_and_columns_in_any_order(load):
    dataset = load("power_db_1,y,power_db_0,x\n-10,2,-inf,1\n-30,4,20,3")
    assert dataset.powers == pytest.approx(np.array([[0, 0.1], [100, 0.001]]))
    assert dataset.positions.tolist() == [[1, 2], [3, 4]]


def test_the_label_is_never_side_information(load):
    dataset = load("x,y,beam,power_0,power_1\n0,0,2,1,2\n1,1,1,2,1")
    assert (dataset.best_beams(dataset.array.codebook()).tolist(), dataset.columns) == ([1, 0], {})


def test_dropped_rows_are_counted_once_each(load):
    rows = [
        "1,48,11,1,2",
        "1,0,0,NaN,2",
        "1,,11,1,2",
        "1,48,11,#N/A,nan",
        "1,48,11,1",
        "2,48,11,0,0",
        ",48,11,1,2",
    ]
    with pytest.warns(HilWarning, match="left out 7 rows"):
        dataset = load("\n".join(["scene,lat,lon,power_0,power_1", *rows, "2,999,999,1,2", "2,48,11,3,1"]))
    assert dataset.powers.tolist() == [[1, 2], [3, 1]]
    assert dataset.dropped == {
        "no position": 1,
        "GPS fix of 0,0": 1,
        "position out of range": 1,
        "no scene": 1,
        "NaN or missing power": 2,
        "no power on any beam": 1,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,power_0,power_1\n0,0,1,2\n\n0,0,-70,-80", "line 4.*power_db_0"),
        ("x,y,power_db_0,power_db_1\n0,0,0.01,0.2", "as linear ones would"),
        ("x,y,beam\n0,0,1\n0,0,64", r"line 3: beam 64.*dataset.first_beam=1"),
        ("x,y,beam\n0,0,0\n0,0,64", r"array.elements"),
        ("x,y,beam\n0,0,-1\n0,0,-2", "from 0 to 63"),
        ("x,y,beam\n0,0,1.5", "whole number"),
        ("x,y,power_0,power_db_1\n0,0,1,2", "both linear and dB"),
        ("lat,lon,beam\n-111.9,33.4,0", "line 2: latitude and longitude look swapped"),
        (
            "lat,lon,beam\n48.1,11.5,0\n11.5,48.1,0\n48.1,11.5,0",
            "line 3: latitude and longitude look swapped",
        ),
        ("lat,lon,beam\n3325.16,-11155.73,0", "NMEA"),
        ("lat,lon,beam\n0,0,1", "no usable sample.*GPS fix of 0,0: 1"),
        ("x,y,beam\n1,5,2,5,3", "line 2 has 5 cells"),
        ('x,y,beam\n"1,200",2.5,3', "line 2: `x` is `1,200`, where the comma may mark"),
        ("x;y;beam\n1.200;2,5;3", "line 2: `x` is `1.200`, where the point may mark"),
        ("x,y,beam\n3 m,2,1", "line 2: `x` is `3 m`, which is not a number"),
        ("x,y,beam\n1_0,2,1", "not a number"),
        ("scene,x,y,beam\na,1,2,3\nTotal,1,2,3", "line 3 looks like a row of totals"),
        ('x,y,beam,note\n1,2,3,"open\n1,2,3,b\n', "line 2: a quote opens"),
        ("x,y,X,beam\n1,2,3,4", "two columns are called `x`"),
        ("x,y,rssi\n1,2,3", "no column holds the measurements"),
        ("1,2,3\n4,5,6", "no header"),
        ("x,y,beam\n", "no rows"),
        ("", "is empty"),
        ("PK\x03\x04", "workbook"),
        pytest.param("x,y,beam\n" + "1," * (1 << 20), "a line of over", id="long line"),
    ],
)
def test_mistakes_are_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("x,y,power_1,power_2", lambda i: f"{i},0,1,2", "dataset.first_beam=1"),
        ("x,y,beam", lambda i: f"{i},0,{i + 1}", "beam 0 never does"),
        ("x,y,power_0,power_1", lambda i: f"{i},0,21,{30 + i}", "as levels in dB would"),
        ("x,y,beam", lambda i: f"{11.5 + i / 1e5},{48.1 + i / 1e5},0", "call them lat and lon"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is the best in all")
def test_likely_mistakes_give_a_warning(load, header, row, message):
    with pytest.warns(HilWarning, match=message):
        load("\n".join([header, *map(row, range(40))]))


def test_beams_that_count_from_one(load):
    settings = DatasetSettings(first_beam=1)
    assert load("x,y,beam\n0,0,1\n0,0,64", settings=settings).labels.tolist() == [0, 63]
    assert load("x,y,power_2,power_1\n0,0,5,6", settings=settings).powers.tolist() == [[6, 5]]


def test_an_array_that_was_set_must_fit(load):
    assert load(SAMPLE).array.elements == 2
    with pytest.raises(InputError, match="has 2 beams, but the array has 64"):
        load(SAMPLE, array=ArraySettings(elements=64))


def test_what_is_written_reads_back_exactly(tmp_path):
    powers, path = np.random.default_rng(0).random((3, 4)), tmp_path / "d.csv"
    for scene in range(3):
        with CsvWriter(path, 4, geographic=True, columns=["speed"], append=True) as writer:
            writer.write(scene, (48.123456789, 11.5), powers[scene], {"speed": -scene})
    dataset = load_dataset(path)
    assert np.array_equal(dataset.powers, powers)
    assert dataset.features(["Speed", "position"])[2].tolist() == [-2, 48.123456789, 11.5]
    with pytest.raises(InputError, match="already exists"):
        CsvWriter(path, 4, geographic=True, columns=["speed"])
    with pytest.raises(InputError, match="other columns"):
        CsvWriter(path, 5, append=True)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match="cut short"):
        CsvWriter(path, 4, geographic=True, columns=["speed"], append=True)
