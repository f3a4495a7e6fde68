import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from hil.arrays.codebook import Codebook
from hil.cli.main import build_app
from hil.errors import InputError
from hil.report.patterns import pattern_figure


@pytest.fixture
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench.yaml").write_text("array: {elements: 4}\nsteering: {beam_map: [7, 5, 3, 1]}\n")
    return lambda *words: CliRunner().invoke(
        build_app("codebook"), ["codebook", *words], catch_exceptions=False
    )


def rows(path):
    return list(csv.reader(path.read_text().splitlines()))


def test_a_profiles_array_and_beam_map_are_exported_and_never_overwritten(export, tmp_path):
    facts = json.loads(export("--profile", "bench.yaml", "--bits", "2", "--out", "out", "--json").stdout)
    assert facts["files"] == ["codebook.json", "patterns.pdf", "patterns.png", "phases.csv"]
    assert rows(tmp_path / "out/phases.csv")[1:] == [
        ["0", "7", "0.000", "0.000", "0", "0", "0", "0"],
        ["1", "5", "-30.000", "0.000", "0", "3", "2", "1"],
        ["2", "3", "-90.000", "0.000", "0", "2", "0", "2"],
        ["3", "1", "30.000", "0.000", "0", "1", "2", "3"],
    ]
    with pytest.raises(InputError, match="never overwritten"):
        export("--out", "out")


def test_the_tables_rebuild_a_planar_codebook_with_wide_beams(export, tmp_path):
    export("four-locations", "--set=array.elements=4", "--set=array.rows=3", "--wide", "--bits=12")
    (folder,) = (tmp_path / "codebooks").iterdir()
    steps, amplitudes = (
        np.array([row[4:] for row in rows(folder / name)[1:]], dtype=float)
        for name in ("phases.csv", "amplitudes.csv")
    )
    weights = amplitudes * np.exp(2j * np.pi * steps / 4096)
    assert weights == pytest.approx(Codebook(4, 3, wide=True).weights, abs=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--bits", "0"], "1 to 16 bits"),
        (["--profile", "bench.yaml", "--set", "array.elements=8"], "beam_map"),
    ],
)
def test_bad_input_leaves_nothing_behind(export, tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        export(*words)
    assert [path.name for path in tmp_path.iterdir()] == ["bench.yaml"]


def test_a_plotted_beam_peaks_at_its_angle_with_the_arrays_gain():
    (line,) = (line for line in pattern_figure(Codebook(16), 4).axes[0].lines if line.get_label() == "3")
    degrees, gains_db = line.get_data()
    assert degrees[gains_db.argmax()] == pytest.approx(np.degrees(np.arcsin(-3 / 8)), abs=0.2)
    assert gains_db.max() == pytest.approx(10 * np.log10(16), abs=0.01)
