"""hil's calls, against a stand-in for what TMYTEK's public examples show. TLKCore has not seen them."""

import numpy as np
import pytest

from hil.arrays.calibration import calibration_text
from hil.arrays.codebook import Codebook
from hil.config.array import ArraySettings
from hil.config.loading import load_profile
from hil.errors import AttemptError, InputError
from hil.radio.findings import BenchError
from tests.radio.kits.benches import Kit

SHIPPED = load_profile("tmytek-bbox").array.codebook()
BY_ANGLE = {"antenna_kit": "4x4"}


def own(folder, weights, rows=4):
    np.save(folder / "weights.npy", np.array(weights, complex))
    return ArraySettings(codebook=str(folder / "weights.npy"), rows=rows).codebook()


@pytest.mark.parametrize("direct", [False, True])
def test_it_is_set_up_in_the_order_of_the_examples_and_closed(tmp_path, direct):
    kit = Kit(tmp_path, "bbox")
    with kit.opened(
        BY_ANGLE | ({"address": "127.0.0.1", "device_type": 9} if direct else {}), codebook=SHIPPED
    ):
        pass
    order = "initDev setRFMode getFrequencyList setOperatingFreq getDR getAAKitList selectAAKit"
    order += " setBeamAngle DeInitDev"
    assert [name for name in dict.fromkeys(kit.calls()) if name in order.split()] == order.split()
    assert ("scanDevices" in kit.calls()) != direct
    assert kit.calls("initDev") == [["SN1", "127.0.0.1", 9] if direct else ["SN1"]]
    assert kit.calls("setOperatingFreq") == [["SN1", 28.0]]


@pytest.mark.parametrize(("mirrored", "phis"), [(False, [180, 180, 0, 0]), (True, [0, 0, 0, 180])])
def test_a_signed_azimuth_becomes_theta_and_phi(tmp_path, mirrored, phis):
    kit = Kit(tmp_path, "bbox")
    with kit.opened(BY_ANGLE | {"mirrored": mirrored}, codebook=SHIPPED) as method:
        method.begin()
        for beam in (0, 8, 9, 15):
            method.select(beam)
    assert kit.calls("setBeamAngle")[-4:] == [
        ["SN1", 6, *pair] for pair in zip([45, 5, 0, 30], phis, strict=True)
    ]


def test_a_beam_of_the_planar_dft_has_an_elevation(tmp_path):
    kit = Kit(tmp_path, "bbox")
    with kit.opened(BY_ANGLE, codebook=own(tmp_path, Codebook(4, 4).weights[[0, 15, 4]])) as method:
        method.select(1)
        method.select(2)
    assert kit.calls("setBeamAngle")[-2:] == [["SN1", 6, 45, 45], ["SN1", 6, 30, 270]]


def test_channels_are_set_together_in_the_kits_steps_with_the_calibration_taken_out(tmp_path):
    kit = Kit(tmp_path, "bbox", elements=4)
    (tmp_path / "errors.csv").write_text(calibration_text(np.array([1, 1j, 2, 1])))
    codebook = own(tmp_path, [[1, 1, np.exp(-0.3j), 0]], rows=1)
    with kit.opened({"channels": [2, 3, 4, 1]}, codebook=codebook, calibration=str(tmp_path / "errors.csv")):
        # Element 3 is off, as far as its board's range of 15.5 dB allows.
        assert kit.calls("setChannelGainPhase")[-1] == ["SN1", 0, [-9.5, 6, 6, 0], [0, 0, 270, 345]]


def test_a_code_other_than_ok_costs_an_attempt(tmp_path):
    refusing = """
real = TLKCoreService.setChannelGainPhase
def altered(*given):
    return RetType(None, RetCode.NO_RESPONSE, "timed out") if os.path.exists("armed") else real(*given)
TLKCoreService.setChannelGainPhase = altered
"""
    with Kit(tmp_path, "bbox", refusing).opened() as method:
        (tmp_path / "armed").touch()
        with pytest.raises(AttemptError, match="setChannelGainPhase gave NO_RESPONSE: timed out"):
            method.select(2)


@pytest.mark.parametrize(
    ("kit", "keys", "alteration", "message"),
    [
        ({"serial": "SN2"}, {}, "", "did not find SN2. It found: SN1"),
        ({"serial": "SN2", "address": "127.0.0.1", "device_type": 9}, {}, "", "initDev gave NO_RESPONSE"),
        ({}, {}, "TLKCoreService.running = False", "service does not run"),
        ({}, {}, "_GHZ = []", r"no calibration files.*SN1_\*GHz.csv"),
        ({}, {"carrier_hz": 28.2e9}, "", "Choose from 26.5, 27,"),
        ({"gain_db": 40}, {}, "", "Choose from -20 to 25 dB"),
        ({}, {"codebook": Codebook(8)}, "", "has 16 channels, the array 8 elements"),
        ({"antenna_kit": "2x2"}, {"codebook": SHIPPED}, "", "no antenna kit `2x2`. It has: 4x4"),
        (BY_ANGLE, {}, "", "Beam 2 points .90 degrees across, and 4x4 steers from -45 to 45"),
    ],
)
def test_what_the_kit_cannot_do_is_explained_and_it_is_left_off(tmp_path, kit, keys, alteration, message):
    bench = Kit(tmp_path, "bbox", alteration)
    with pytest.raises(BenchError, match=message), bench.opened(kit, **keys):
        pass
    assert not bench.transmits


def test_steering_by_angle_refuses_what_it_would_silently_ignore(tmp_path):
    kit = Kit(tmp_path, "bbox")
    with pytest.raises(InputError, match="Beam 1 of the codebook is not a plain beam"):
        kit.method(BY_ANGLE, codebook=own(tmp_path, [[1] * 16, [1, 1, -1, -1] * 4]))
    (tmp_path / "errors.csv").write_text(calibration_text(np.ones(16)))
    with pytest.raises(InputError, match="calibration cannot be applied"):
        kit.method(BY_ANGLE, calibration=str(tmp_path / "errors.csv"))
