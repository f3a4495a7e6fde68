import json

import numpy as np
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

from hil.arrays.codebook import Codebook
from hil.cli.main import build_app
from hil.config.array import ArraySettings
from hil.errors import HilWarning, InputError

RANDOM = np.random.default_rng(0)
PHASES_DEG = RANDOM.uniform(-180, 180, (5, 3)).round(2)
GAINS_DB = RANDOM.uniform(-6, 0, (5, 3)).round(2)
WEIGHTS = 10 ** (GAINS_DB / 20) * np.exp(1j * np.radians(PHASES_DEG))


def codebook(path, wide=False, **keys):
    return ArraySettings(codebook=str(path), **keys).codebook(wide)


def table(path, **columns):
    names = [name.format(n) for name, values in columns.items() for n in range(values.shape[1])]
    np.savetxt(path, np.hstack(list(columns.values())), delimiter=",", header=",".join(names), comments="")


def by_element(path):
    rows = [
        f"{b + 1},{n + 1},{GAINS_DB[b, n]},{PHASES_DEG[b, n]}" for n in (2, 0, 1) for b in (3, 0, 4, 1, 2)
    ]
    path.write_text("\n".join(["Beam,Element,Gain (dB),Phase (deg)", *rows]))


FORMS = {
    "a.npy": lambda path: np.save(path, WEIGHTS * 40),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(WEIGHTS)),
    "any-name.npz": lambda path: np.savez(path, beams=WEIGHTS, angles=np.arange(5.0)),
    "polar.npz": lambda path: np.savez(path, phase_deg=PHASES_DEG, gain_db=GAINS_DB),
    "a.mat": lambda path: savemat(path, {"W": WEIGHTS, "fc": 28e9}),
    "db.csv": lambda path: table(path, **{"phase_deg_{}": PHASES_DEG, "gain_db_{}": GAINS_DB}),
    "attenuation.csv": lambda path: table(path, **{"Phase {}": PHASES_DEG, "attenuation_{}_db": -GAINS_DB}),
    "radians.csv": lambda path: table(
        path, **{"phase_rad_{}": np.angle(WEIGHTS), "amplitude_{}": abs(WEIGHTS)}
    ),
    "parts.csv": lambda path: table(path, **{"re{}": WEIGHTS.real, "im{}": WEIGHTS.imag}),
    "long.csv": by_element,
}


@pytest.mark.parametrize("name", FORMS)
def test_a_pilot_arrives_as_h_hermitian_w_with_one_scale_for_all_beams(tmp_path, name):
    FORMS[name](tmp_path / name)
    book = codebook(tmp_path / name)
    assert (book.beams, book.elements, book.entries) == (5, 3, None)
    channels = RANDOM.normal(size=(4, 3, 2)) + 1j * RANDOM.normal(size=(4, 3, 2))
    expected = np.einsum("mnk,bn->mbk", channels.conj(), WEIGHTS) / np.linalg.norm(WEIGHTS, axis=1).max()
    assert book.respond(channels) == pytest.approx(expected, abs=1e-9)


def changed(row, value, column=slice(None)):
    weights = WEIGHTS.copy()
    weights[row, column] = value
    return weights


STEERED_RAD = -np.pi * np.outer(np.sin(np.radians([0, 20, 50])), np.arange(16))


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (changed(3, 0), {}, r"row 3 .*every weight is zero"),
        (changed(2, np.nan, 1), {}, r"row 2 .*element 1 is not a finite number"),
        (WEIGHTS[None], {}, r"shape \(1, 5, 3\).*a row for each beam"),
        (WEIGHTS[:0], {}, r"shape \(0, 3\)"),
        (WEIGHTS.T, {"elements": 3}, "3 rows of 5 weights.*1 x 3 elements.*transpose it"),
        (WEIGHTS, {"rows": 2}, "a multiple of 2"),
        (PHASES_DEG, {}, "row 0 .*looks like a phase"),
        (np.array([{"a": 1}]), {}, "objects"),
        ({"phase_deg_{}": np.angle(WEIGHTS)}, {}, r"line \d.*radians, where degrees are due"),
        ({"phase_{}": STEERED_RAD}, {}, r"line 4.*radians, where degrees are due"),
        ({"phase_rad_{}": np.array([[0, 90, 180.0]])}, {}, "line 2.*degrees, where radians are due"),
        ({"phase_{}": PHASES_DEG, "gain_{}": GAINS_DB + 20}, {}, "may be dB or not"),
        ({"phase_{}": PHASES_DEG, "amplitude_{}": GAINS_DB}, {}, "line 2 has a negative amplitude"),
        ({"phase_{}": PHASES_DEG, "gain_db_{}": GAINS_DB[:, :2]}, {}, "for every beam and element"),
        ({"phase_{}": PHASES_DEG, "amplitude_{}": abs(changed(1, 0))}, {}, "line 3: every weight is zero"),
        ("phase_0,phase_1\n0,90\n45,\n", {}, "line 3: `phase_1` is empty"),
        ("phase_0,phase_1\n0,ninety\n", {}, "line 2.*not a number"),
        ("phase_0,phase_2\n0,90\n", {}, "for element 1"),
        ("beam,phase_0\n1,0\n1,90\n", {}, "line 3 repeats the beam of line 2"),
        ("beam,element,phase\n0,0,0\n0,1,90\n1,0,0\n", {}, "line 4: beam 1 has no row for element 1"),
        ("element,phase_0,phase_1\n0,0,0\n1,0,180\n", {}, "a row for each `element`"),
        ("0,90\n0,180\n", {}, "needs a header with `phase_deg_0"),
        ("phase_0,phase_1\n", {}, "no rows"),
    ],
)
def test_a_faulty_file_is_refused_by_row(tmp_path, content, keys, message):
    path = tmp_path / ("w.npy" if isinstance(content, np.ndarray) else "w.csv")
    if isinstance(content, np.ndarray):
        np.save(path, content)
    elif isinstance(content, dict):
        table(path, **content)
    else:
        path.write_text(content)
    with pytest.raises(InputError, match=message):
        codebook(path, **keys)


def test_beam_numbers_with_gaps_are_entries_of_the_table(tmp_path):
    (tmp_path / "w.csv").write_text("beam,phase_0,phase_1\n7,0,180\n2,0,0\n")
    book = codebook(tmp_path / "w.csv")
    assert book.entries == (2, 7)
    assert book.weights == pytest.approx(np.array([[1, 1], [1, -1]]) / np.sqrt(2))


def test_gains_under_an_unknown_name_are_not_silently_dropped(tmp_path):
    table(tmp_path / "w.csv", **{"phase_{}": PHASES_DEG, "vga_gain_{}": GAINS_DB})
    with pytest.warns(HilWarning, match="`vga_gain_0` is not used"):
        codebook(tmp_path / "w.csv")


def test_an_edited_file_is_read_again(tmp_path):
    np.save(tmp_path / "w.npy", WEIGHTS)
    first = codebook(tmp_path / "w.npy").fingerprint
    np.save(tmp_path / "copy.npy", WEIGHTS)
    np.save(tmp_path / "w.npy", WEIGHTS[::-1])
    assert codebook(tmp_path / "copy.npy").fingerprint == first != codebook(tmp_path / "w.npy").fingerprint


@pytest.fixture
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)

    def run(out, *words):
        words = ["codebook", "four-locations", "--out", out, "--json", *words]
        return json.loads(CliRunner().invoke(build_app("codebook"), words, catch_exceptions=False).stdout)

    return run


def test_an_export_reads_back_with_its_geometry_and_its_wide_beams(export, tmp_path):
    export("dft", "--set=array={elements: 4, rows: 2, oversampling: 2, spacing: 0.6}", "--wide", "--bits=14")
    original = Codebook(4, 2, 2, 0.6, wide=True)
    for name in ("dft", "dft/phases.csv"):
        book = codebook(tmp_path / name, wide=True)
        assert (book.beams, book.size, book.rows, book.elements, book.spacing) == (32, 62, 2, 4, 0.6)
        assert book.weights == pytest.approx(original.weights, abs=3e-4)
        assert np.array_equal(book.tree.children, original.tree.children)
    assert codebook(tmp_path / "dft").size == 32


def test_an_export_of_own_weights_reads_back(export, tmp_path):
    np.save("w.npy", WEIGHTS)
    export("own", "--set=array={codebook: w.npy}", "--wide", "--bits=14")
    original, book = codebook(tmp_path / "w.npy", wide=True), codebook(tmp_path / "own", wide=True)
    assert book.weights == pytest.approx(original.weights, abs=3e-4)
    assert np.array_equal(book.tree.children, original.tree.children)


def test_the_ues_table_ends_with_its_quasi_omni_beam(export, tmp_path):
    facts = export("ue", "--set=array.elements=8", "--set=ue_array.elements=4", "--ue", "--wide")
    assert (facts["beams"], facts["wide_beams"]) == (4, 1)
    assert (
        (tmp_path / "ue/amplitudes.csv").read_text().splitlines()[-1].endswith("1.000000" + ",0.000000" * 3)
    )
    assert codebook(tmp_path / "ue").weights == pytest.approx(Codebook(4).weights)


def test_steps_without_their_size_are_read_with_a_warning(export, tmp_path):
    export("dft", "--set=array.elements=8", "--bits=5")
    (tmp_path / "dft/codebook.json").unlink()
    with pytest.warns(HilWarning, match="5 bits"):
        assert codebook(tmp_path / "dft/phases.csv").weights == pytest.approx(Codebook(8).weights)
