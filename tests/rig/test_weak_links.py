"""The profiles `usrp-timed` and `usrp-beacon` through the real modules, with no back-off."""

import json
from dataclasses import replace

import pytest

from benchmarks.rig.bench import RigRadio
from benchmarks.synchronisation import RIG_BEAM, RIG_BENCHES, on_rig, weak_rig
from hil.store.reader import RunStore

PATIENT = ("--policy=top-2", "--set=recovery.attempts=30", "--set=waveform.pilot_backoff_db=0")
SENDER, HEARER = RIG_BENCHES["usrp-timed"]
B210 = RigRadio("b210", "a", epoch_s=3.4, converter_hz=5600, latched=True)


@pytest.mark.parametrize(
    ("profile", "radios", "words"),
    [
        ("usrp-timed", (SENDER, HEARER), ()),
        ("usrp-timed", (B210,), ("--set=scoring.method=none",)),
        ("usrp-beacon", RIG_BENCHES["usrp-beacon"], ("--set=scoring.method=none",)),
        ("usrp-beacon", (B210, RigRadio("bladerf-2", "b", error_ppm=-1)), ("--set=profile.ue.antenna=null",)),
    ],
)
def test_a_link_below_the_noise_is_aligned(tmp_path, profile, radios, words):
    rig = weak_rig(tmp_path, -6, *radios)
    done = on_rig(rig, "run", profile, "--trials", 3, "--snr-db=-6", "--in-process", *PATIENT, *words)
    assert done.returncode == 0, done.stderr
    with RunStore(tmp_path / "run") as store:
        rows = list(store.rows())
    assert [(row.beam, row.locked) for row in rows] == [(RIG_BEAM, True)] * 3
    if json.loads(done.stdout)["scoring"] == "reference":
        assert [row.best_beam for row in rows] == [RIG_BEAM] * 3
    assert not rig.air.transmitter_on


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"pps": False}, "The PPS does not reach the radio of `ue`. Check the cable"),
        ({"reference": False}, "ref_locked is false"),
        ({"pps_delay_s": 0.4}, "they are not the same pulse"),
    ],
)
def test_a_missing_cable_is_named(tmp_path, fault, said):
    rig = weak_rig(tmp_path, -6, SENDER, replace(HEARER, **fault))
    done = on_rig(rig, "run", "usrp-timed", "--trials", 1, "--in-process", *PATIENT)
    assert done.returncode == 1 and said in " ".join(done.stderr.split())
    assert not len(rig.air.emissions)
