"""Deadlines and ways out, with real processes. What the vendors' own libraries do is not shown here."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from hil.errors import AttemptError, HilWarning
from hil.radio.findings import BenchError
from tests.radio.kits.benches import Kit

KITS = pytest.mark.parametrize("name", ["bbox", "sivers"])
STEER = {"bbox": "TLKCoreService.setChannelGainPhase", "sivers": "Direction.set_beam"}


def failing(name, how, when="os.path.exists('armed') and once('struck')"):
    return f"""
real = {STEER[name]}
def altered(*given):
    if {when}:
        {how}
    return real(*given)
{STEER[name]} = altered
"""


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@KITS
def test_it_transmits_only_from_select_until_rest_or_close(tmp_path, name):
    kit = Kit(tmp_path, name)
    with kit.opened() as method:
        method.rest()
        assert not kit.transmits
        method.select(3)
        assert kit.transmits
    assert not kit.transmits


@KITS
def test_at_the_ue_it_never_transmits(tmp_path, name):
    kit = Kit(tmp_path, name)
    with kit.opened(side="ue") as method:
        method.select(3)
        assert kit.state["mode"] == "RX"
    assert not {"run_tx", "tx_enable"} & set(kit.calls()) and ["SN1", "TX"] not in kit.calls("setRFMode")


@KITS
@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("time.sleep(600)", "did not return from `.*` in 1.5 s"),
        ("os.write(2, b'bus error'); os._exit(3)", "bus error"),
    ],
)
def test_a_hang_or_a_crash_costs_one_attempt_and_leaves_the_transmitter_off(tmp_path, name, how, message):
    kit = Kit(tmp_path, name, failing(name, how))
    with kit.opened() as method:
        (tmp_path / "armed").touch()
        patient = method.kit
        if "sleep" in how:
            method.kit = patient.model_copy(update={"timeout_s": 1.5})
        with pytest.raises(AttemptError, match=message):
            method.select(5)
        method.kit = patient
        assert not kit.transmits and len(kit.processes()) == 1
        method.select(5)
        assert kit.transmits


@KITS
def test_a_kit_that_cannot_be_reached_again_ends_the_run_and_says_to_switch_it_off(tmp_path, name):
    kit = Kit(tmp_path, name, failing(name, "os._exit(3)") + "assert not os.path.exists('struck')")
    with kit.opened() as method:
        (tmp_path / "armed").touch()
        with pytest.raises(BenchError, match="switch it off by hand"):
            method.select(5)


def test_a_close_that_the_kit_does_not_confirm_is_a_warning(tmp_path):
    kit = Kit(tmp_path, "sivers", "Eder.tx_disable = lambda self: 1 / (not os.path.exists('armed'))")
    with pytest.warns(HilWarning, match="switch it off by hand"), kit.opened():
        (tmp_path / "armed").touch()


@KITS
def test_a_failure_while_opening_leaves_the_transmitter_off(tmp_path, name):
    kit = Kit(tmp_path, name, failing(name, "raise OSError('link down')", "True"))
    with pytest.raises(BenchError, match="OSError: link down"), kit.opened():
        pass
    assert not kit.transmits


@KITS
@pytest.mark.parametrize("victim", ["hil", "bridge"])
def test_killing_hil_or_terminating_the_bridge_turns_the_transmitter_off(tmp_path, name, victim):
    program = f"""
import sys
from pathlib import Path
from tests.radio.kits.benches import Kit
with Kit(Path({str(tmp_path)!r}), {name!r}).opened():
    print(flush=True)
    sys.stdin.read()
"""
    kit = Kit(tmp_path, name)
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            assert kit.transmits
            if victim == "hil":
                child.kill()
            else:
                os.kill(int(kit.processes()[0]), signal.SIGTERM)
            wait_until(lambda: not kit.processes())
        finally:
            child.kill()
    assert not kit.transmits


def test_what_a_library_prints_or_asks_does_not_reach_hil(tmp_path, capfd):
    noise = "print(json.dumps([1, 'forged', None])); os.write(1, b'noise'); assert os.read(0, 1) == b''"
    kit = Kit(tmp_path, "sivers", noise)
    with kit.opened() as method:
        assert method.findings[0].detail.startswith("eder, under Python")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("keys", "alteration", "message"),
    [
        ({"python": "no-such-python"}, "", "no interpreter `no-such-python`"),
        ({"folder": "/no/such/folder"}, "", "not a folder"),
        ({}, "import ederftdi", "No module named 'ederftdi'.*python2 for the old driver"),
        ({"open_timeout_s": 1}, "time.sleep(600)", "did not return from `load` in 1 s"),
    ],
)
def test_a_library_that_does_not_load_is_explained(tmp_path, keys, alteration, message):
    with pytest.raises(BenchError, match=message) as caught, Kit(tmp_path, "sivers", alteration).opened(keys):
        pass
    assert caught.value.finding.check == "frontend kit library"


def test_a_rehearsal_never_loads_the_library_that_the_profile_names(hil, tmp_path):
    (tmp_path / "vendor").mkdir()
    kit = Kit(tmp_path / "vendor", "bbox")
    radio = {"device": "driver=uhd,serial=a", "frequency_hz": 3e9, "gain_db": 10}
    profile = {
        "array": {"elements": 4, "rows": 4},
        "waveform": {"sync": "bursts"},
        "frontend": radio | {"max_gain_db": 10},
        "ue": radio | {"device": "driver=uhd,serial=b"},
        "steering": kit.steering(),
    }
    (tmp_path / "bench.yaml").write_text(json.dumps(profile))
    assert hil.json("doctor", "--profile", "bench.yaml", "--virtual", env={"PYTHONPATH": str(kit.folder)})[
        "ok"
    ]
    assert not (kit.folder / "pids.txt").exists()
