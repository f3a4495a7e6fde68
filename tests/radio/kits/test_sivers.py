"""hil's calls, against a stand-in modelled on public copies of the driver. No kit has seen them."""

import glob
import os
import shutil
import subprocess

import pytest

from hil.arrays.codebook import Codebook
from hil.errors import AttemptError, InputError
from hil.radio.findings import BenchError
from tests.radio.kits.benches import Kit


def python2():
    for program in filter(
        None, [shutil.which("python2"), *glob.glob(os.path.expanduser("~/.pyenv/versions/2.7*/bin/python"))]
    ):
        if subprocess.run([program, "-c", ""], capture_output=True, timeout=60).returncode == 0:
            return program
    pytest.skip("There is no Python 2.")


@pytest.mark.parametrize("old", [False, True], ids=["python 3", "python 2"])
def test_it_is_set_up_in_the_vendors_order_and_only_its_own_side_is_steered(tmp_path, old):
    strict = """
real = Eder.__init__
def init(self, **named):
    assert named == dict(init=True, backgr=False, unit_name="SN1", eder_version="2"), named
    assert type(named["unit_name"]) is type(named["eder_version"]) is str
    real(self, **named)
    self.rx.set_beam = None
Eder.__init__ = init
"""
    kit = Kit(tmp_path, "sivers", strict)
    keys = {"registers": {"tx_bfrf_gain": 0xEE}, "arguments": {"eder_version": "2"}}
    with kit.opened(keys | ({"python": python2()} if old else {}), first_entry=1) as method:
        assert ("Python 2.7" in method.findings[0].detail) == old
        assert kit.calls()[:4] == ["check", "run_tx", "run", "tx_disable"]
        assert kit.calls("run_tx") == [[60.48e9]]
        method.select(15)
        assert kit.state == {"mode": "TX", "setting": 16}
    assert not kit.transmits


def test_a_beam_that_does_not_read_back_costs_an_attempt(tmp_path):
    deaf = "real = Direction.set_beam\nDirection.set_beam = lambda self, beam: beam == 7 or real(self, beam)"
    with Kit(tmp_path, "sivers", deaf).opened() as method:
        method.select(4)
        with pytest.raises(AttemptError, match="told beam 7, and reads back 4"):
            method.select(7)


@pytest.mark.parametrize(
    ("keys", "alteration", "message"),
    [
        ({"serial": "SN2"}, "", "could not open the kit SN2.*ftdi_sio"),
        ({}, "Eder.check = lambda self: False", "chip does not answer"),
        ({"registers": {"tx_gain": 1}}, "", "register tx_gain does not take"),
        ({"registers": {"tx_bf_gain": 256}}, "", "does not take the value 0x100"),
        ({"arguments": {"rfm": "x"}}, "", "unexpected keyword argument rfm"),
    ],
)
def test_a_kit_that_does_not_come_up_is_explained_and_left_off(tmp_path, keys, alteration, message):
    kit = Kit(tmp_path, "sivers", alteration)
    with pytest.raises(BenchError, match=message), kit.opened(keys):
        pass
    assert not kit.transmits


@pytest.mark.parametrize("old", [False, True], ids=["python 3", "python 2"])
@pytest.mark.parametrize("side", ["frontend", "ue"])
def test_a_failed_dc_calibration_is_named_unless_it_was_not_asked_for(tmp_path, side, old):
    kit, keys = Kit(tmp_path, "sivers", dc_calibration_fails=True), {"python": python2()} if old else {}
    with pytest.raises(BenchError, match=r"DC offset failed.*calibrate_dc"), kit.opened(keys, side=side):
        pass
    assert not kit.transmits
    with kit.opened(keys | {"calibrate_dc": False}, side=side) as method:
        method.select(3)
        assert kit.state["setting"] == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"codebook": Codebook(16, oversampling=4), "first_entry": 1}, "reach entry 64.*ends at 63"),
        ({"carrier_hz": 60e9}, "steps of 270 MHz. The nearest is 59.94e"),
        ({"carrier_hz": 28e9}, "covers 57 to 71"),
        ({"kit": {"arguments": {"backgr": True}}}, "sets `backgr` itself"),
        ({"calibration": "a.csv"}, "calibration means nothing to method sivers"),
    ],
)
def test_a_profile_that_cannot_work_is_refused_before_the_kit_is_touched(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        Kit(tmp_path, "sivers").method(**keys)
    assert not (tmp_path / "pids.txt").exists()
