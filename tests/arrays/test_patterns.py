import numpy as np
import pytest
from scipy.io import savemat

from hil.arrays.codebook import Codebook
from hil.arrays.geometry import angle_from_broadside_deg
from hil.arrays.pattern_files import pattern_lines
from hil.config.array import ArraySettings
from hil.config.loading import load_pipeline
from hil.errors import HilWarning, InputError
from hil.radio.world import open_world
from hil.report.patterns import measured_figure
from sim_backend.scenarios.paths import Paths

ANGLES_DEG = np.array([-60.0, -20, 0, 30, 70])
GAINS_DB = np.array([[-3.0, 0, -10, -20, -30], [-25, -18, -6, -1, -9]])


def patterns(path):
    return ArraySettings(patterns=str(path)).codebook()


def written(path, *values):
    path.write_text("".join(pattern_lines(*values)))
    return path


def test_the_angle_is_numpys_in_front_and_behind():
    angles = np.radians(np.linspace(-179.9, 179.9, 999))
    found = angle_from_broadside_deg(np.sin(angles), np.cos(angles))
    assert found == pytest.approx(np.degrees(angles), abs=1e-9)


@pytest.mark.parametrize("form", ["wide", "long", "linear", "radians", "from 0 to 360"])
def test_plain_tables(tmp_path, form):
    cells = [(b, a, g + 17) for b, row in enumerate(GAINS_DB) for a, g in zip(ANGLES_DEG, row, strict=True)]
    rows = {
        "wide": [
            "Angle (deg),Beam 0,Beam 1",
            *(f"{a},{g},{h}" for a, g, h in np.c_[ANGLES_DEG, GAINS_DB.T][::-1]),
        ],
        "long": ["beam,azimuth_deg,gain_db", *(f"{b},{a},{g}" for b, a, g in cells)],
        "linear": ["beam,angle,power", *(f"{b},{a},{10 ** (g / 10)}" for b, a, g in cells)],
        "radians": ["sector,pan_rad,snr_db", *(f"{b},{np.radians(a)},{g}" for b, a, g in cells)],
        "from 0 to 360": ["beam,angle_deg,gain_dbi", *(f"{b},{a % 360},{g}" for b, a, g in cells)],
    }
    (tmp_path / "p.csv").write_text("\n".join(rows[form]))
    data = patterns(tmp_path / "p.csv").data
    assert data.angles_deg == pytest.approx(ANGLES_DEG)
    assert 10 * np.log10(data.gains) == pytest.approx(GAINS_DB, abs=1e-9)


def test_gaps_are_bridged_repeats_averaged_and_the_unmeasured_gets_the_floor(tmp_path):
    book = patterns(
        written(tmp_path / "p.csv", [-10, 0, 10, 10], [[-20, np.nan, -2, 2], [np.nan, -4, -6, -6]])
    )
    assert 10 * np.log10(book.data.gains) == pytest.approx(np.array([[-20, -10, 0], [-4, -4, -6]]))
    levels_db = 20 * np.log10(book.amplitudes_at(np.array([-10.0, 10, 11, -170])))
    assert levels_db == pytest.approx(np.array([[-20, -4], [0, -6], [-20, -6], [-20, -6]]))


def test_a_whole_turn_joins_up_behind_the_array(tmp_path):
    book = patterns(written(tmp_path / "p.csv", [-135, -45, 45, 135], [[0, -40, -40, -20]]))
    assert book.amplitudes_at(np.array([180.0, -180])) == pytest.approx(np.full((2, 1), 0.55))


def test_a_folder_like_the_talons(tmp_path):
    (tmp_path / "sectors").mkdir()
    (tmp_path / "array_factor_planar.csv").write_text("pan,re00,im00\n0,1,0\n")
    for name, gains in {"61": GAINS_DB[1], "09": GAINS_DB[0], "rx": GAINS_DB[0] + 5}.items():
        rows = (f"{np.radians(a)},{g + 38},{g + 30},{g + 45}" for a, g in zip(ANGLES_DEG, gains, strict=True))
        text = "\n".join(["pan_rad,snr_mean,snr_low,snr_high", "-2.77,,,", *rows])
        (tmp_path / f"sectors/pattern_planar_default_sector_{name}.csv").write_text(text)
    for folder in (tmp_path, tmp_path / "sectors"):
        book = patterns(folder)
        assert book.entries == (9, 61)
        assert book.data.angles_deg == pytest.approx(ANGLES_DEG)
        assert 10 * np.log10(book.data.gains) == pytest.approx(GAINS_DB, abs=1e-9)
    assert "1 (entry 61)" in [text.get_text() for text in measured_figure(book).axes[0].get_legend().texts]


def test_deepsenses_files_come_in_reverse_with_falling_angles_from_the_axis(tmp_path):
    from_axis_deg = np.linspace(176, -4, 211)
    for number in range(64):
        pattern = 0.07 + np.exp(-(((from_axis_deg - 42 - 1.3 * number) / 6) ** 2))
        pattern[0] = 1e-10
        savemat(tmp_path / f"built_in_beam_pattern_{number}.mat", {"beam_pattern": pattern.astype("f4")})
    book = patterns(tmp_path)
    assert book.peaks_deg == pytest.approx(90 - 42 - 1.3 * np.arange(64)[::-1], abs=0.5)
    assert book.data.gains.min() == pytest.approx(0.07 / 1.07, rel=0.01)
    (tmp_path / "built_in_beam_pattern_17.mat").unlink()
    with pytest.raises(InputError, match=r"pattern_17\.mat does not exist"):
        patterns(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("angle_deg,gain_db_0\n-1.571,0\n0.785,-3", "line 2.*radians, where degrees are due"),
        ("angle_rad,gain_db_0\n0,0\n90,-3", "line 3.*looks like degrees"),
        ("angle_deg,gain_db_0\n0,0\n,-3", "line 3: `angle_deg` is empty"),
        ("angle_deg,gain_db_0,gain_db_4\n0,0,\n10,-3,1", "beam 4 needs .* two angles"),
        ("angle_deg,power_0\n0,1\n10,-3", "line 3: `power_0` is negative"),
        ("angle_deg,power_0,power_1\n0,1,0\n10,3,0", "beam 1 needs a gain above zero"),
        ("angle_deg,beam_0\n0,1\n10,3", "may be in dB or not"),
        ("angle_deg,elevation_deg,gain_db\n0,0,1\n0,10,3", "several values of `elevation_deg`"),
        ("pan,re00,im00\n0,1,0\n10,1,0", "no gains of beams"),
        ("x,y\n0,1", "needs a header with `angle_deg"),
    ],
)
def test_a_faulty_table_is_refused_by_row(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        patterns(tmp_path / "p.csv")


@pytest.fixture
def dft_patterns(tmp_path):
    angles_deg = np.arange(-179.75, 180, 0.25)
    waves = np.exp(1j * np.pi * np.sin(np.radians(angles_deg))[:, None] * np.arange(8))
    powers = np.abs(np.fft.fft(waves.conj(), axis=1).T) ** 2
    return written(tmp_path / "p.csv", angles_deg, 10 * np.log10(powers + 1e-9))


def test_the_patterns_of_dft_beams_give_a_path_the_powers_of_their_weights(dft_patterns):
    directions = np.random.default_rng(0).normal(size=(200, 1, 3))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    paths = Paths(np.full((200, 1), 1j), directions, np.zeros((200, 1)))
    measured, weighted = (
        np.abs(book.respond(paths.channels_of(book, [0.0], 25.0))) ** 2
        for book in (patterns(dft_patterns), Codebook(8))
    )
    assert measured == pytest.approx(weighted, abs=2e-3)


def test_what_patterns_cannot_do_is_said(dft_patterns):
    def world(wide=False, **keys):
        return open_world(load_pipeline("street", {"array.patterns": str(dft_patterns), **keys}), wide=wide)

    with pytest.raises(InputError, match=r"wide beams.*measured patterns"):
        world(wide=True)
    with pytest.raises(InputError, match="snr_reference"):
        world(snr_reference="channel")
    with pytest.warns(HilWarning, match="not applied"):
        impaired = world(**{"impairments.element_phase_error_deg": 60})
    assert np.array_equal(impaired.gains(np.arange(9)), world().gains(np.arange(9)))
