import numpy as np
import pytest

from hil.arrays.calibration import calibration_text, corrected, read_calibration
from hil.arrays.phase_retrieval import loss_db, probes, retrieve
from hil.errors import InputError

GAINS = np.array([1, 0.5j, -2])


def errors(rng, count, phase_deg):
    return 10 ** (rng.normal(0, 2, count) / 20) * np.exp(1j * np.radians(rng.normal(0, phase_deg, count)))


@pytest.mark.parametrize("elements", [3, 4, 8, 16, 64])
@pytest.mark.parametrize("phase_deg", [40, 1000])
def test_powers_without_noise_give_the_gains_up_to_one_phase(elements, phase_deg):
    for seed in range(3):
        gains, weights = errors(np.random.default_rng(seed), elements, phase_deg), probes(elements, seed)
        ratio = retrieve(weights, np.abs(weights @ gains) ** 2).gains / gains
        assert ratio / ratio[0] == pytest.approx(1, abs=1e-3) and abs(ratio[0]) == pytest.approx(1, abs=1e-3)


def test_the_stated_error_is_the_loss_that_noise_causes():
    rng, losses_db, stated_db = np.random.default_rng(0), [], []
    for seed in range(12):
        gains, weights = errors(rng, 16, 40), probes(16, seed)
        noise = rng.normal(0, 0.3, (len(weights), 2)) @ [1, 1j]
        found = retrieve(weights, np.abs(weights @ gains + noise) ** 2)
        losses_db.append(loss_db(gains / found.gains))
        stated_db.append(10 * np.log10(1 + found.error))
    assert np.mean(losses_db) == pytest.approx(np.mean(stated_db), rel=0.4)


def test_the_loss_of_random_errors_is_ruzes():
    variance = np.radians(40) ** 2 + (2 * np.log(10) / 20) ** 2
    assert loss_db(errors(np.random.default_rng(1), 40_000, 40)) == pytest.approx(4.343 * variance, abs=0.05)


def test_corrected_weights_come_out_as_meant_and_a_dead_element_costs_no_power():
    weights = np.array([[1, 1, 1], [1, 1j, -0.5]], complex)
    assert corrected(weights, GAINS) * GAINS == pytest.approx(weights / 2)
    assert corrected(weights[:1], np.array([1, 0.01j, 1])) == pytest.approx(np.array([[1, -1j, 1]]))


@pytest.mark.parametrize(
    "text",
    [
        calibration_text(GAINS, "digital, 28 GHz"),
        "\ufeffPhase (deg);Element;Gain (dB)\r\n180;2;6,02\r\n\r\n0;0;0\r\n-270;1;-6,02\r\n",
    ],
)
def test_the_file_reads_back_in_any_order(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert read_calibration(tmp_path / "a.csv", 3) == pytest.approx(GAINS, abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2,6.02,180.00\n", "", "calibrates 2 elements, but the array has 3"),
        ("2,6.02", "3,6.02", "line 5: element 3 is not one of 0 to 2"),
        ("2,6.02", "1,6.02", "line 5: element 1 comes twice"),
        ("-6.02", "", "line 4: `gain_db` needs a number"),
        ("-6.02", "-600", "line 4: -600 dB"),
        ("phase_deg", "phase_rad", "has the columns element, gain_db, phase_deg"),
        ("version 1", "version 2", "format version 2"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, old, new, message):
    (tmp_path / "a.csv").write_text(calibration_text(GAINS).replace(old, new))
    with pytest.raises(InputError, match=message):
        read_calibration(tmp_path / "a.csv", 3)


def test_the_phasers_pickles_are_refused_unread(tmp_path):
    with pytest.raises(InputError, match="pickle, which hil never opens"):
        read_calibration(tmp_path / "phase_cal_val.pkl", 8)
