"""Reference sweeps near their threshold pass when noise adds to them, so those kept read high."""

import pytest

import hil
from hil.errors import HilWarning


def scored(folder, snr_db, **keys):
    keys |= {"scoring.method": "reference", "scoring.repetitions": 8}
    return hil.run(out=folder, snr_db=snr_db, trials=40, overrides=keys, in_process=True)


@pytest.mark.parametrize(("snr_db", "keys"), [(-15, {}), (-27, {"scoring.min_snr_db": 0})])
def test_an_snr_that_reads_high_is_warned_of(tmp_path, snr_db, keys):
    with pytest.warns(HilWarning, match="too weak to tell the best beam"):
        summary = scored(tmp_path / "run", snr_db, **keys)
    assert summary.mean_snr_db > snr_db + 1


def test_clear_sweeps_read_right_with_no_warning(tmp_path):
    summary = scored(tmp_path / "run", -8, **{"scoring.min_snr_db": 0})
    assert (summary.mean_snr_db, summary.warnings) == (pytest.approx(-8, abs=0.3), [])


def test_a_collection_of_weak_sweeps_is_warned_of(tmp_path):
    keys = {"scoring.repetitions": 8, "scoring.min_snr_db": 0}
    with pytest.warns(HilWarning, match="6 of 6 full-power sweeps were too weak"):
        hil.collect(out=tmp_path / "weak.csv", snr_db=-27, trials=8, overrides=keys, in_process=True)
    hil.collect(out=tmp_path / "clear.csv", snr_db=-8, trials=8, overrides=keys, in_process=True)
