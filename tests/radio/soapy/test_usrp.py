"""What is particular to each model of USRP, on virtual radios that follow UHD's source."""

import numpy as np
import pytest
from scipy import signal

from hil.errors import AttemptError, HilWarning, InputError
from hil.radio.findings import BenchError
from hil.radio.soapy.backend import SoapyBackend
from hil.radio.soapy.capabilities import DRIVERS
from hil.radio.soapy.usrp import usrp_model
from sim_backend.virtual.state import BenchState
from tests.radio.rig import IN_PARTS, needs_soapy, opened, setup_for

X410 = {"frontend.antenna": "TX/RX0", "steering.bank": "GPIOA"}
ONE_RADIO = {"ue.device": None}
ROUTED = pytest.mark.filterwarnings("ignore:The pins of GPIOA")


def bench(folder, profile, device, keys=None, **pipeline):
    """`device` describes both radios. A `keys` entry that names another takes its place."""
    devices = {f"{side}.device": f"driver=uhd,serial={side},{device}" for side in ("frontend", "ue")}
    chosen = {**devices, "virtual.wiring": None, **(keys or {})}
    overrides = {"snr_db": 10, **{f"profile.{key}": value for key, value in chosen.items()}, **pipeline}
    return setup_for(profile, folder, overrides)


def amplitudes(rig, pilots=16):
    """Of the best beam between the two worst, and the reverse, each over what the channel gives the best."""
    powers = rig.true_powers()[:, 0]
    best, worst = int(powers.argmax()), int(powers.argmin())
    snrs = rig.snrs([worst, best, worst], pilots)[:, 0]
    return np.sqrt(snrs / 10 ** ((rig.pipeline.snr_db + rig.pipeline.waveform.pilot_backoff_db) / 10))


@pytest.mark.parametrize(
    ("hardware", "master_clock_hz", "rate_hz", "half_bands", "cic_ratio"),
    [
        ("X310", 200e6, 1e6, 3, 25),
        ("X310", 200e6, 10e6, 2, 5),
        ("n310", 125e6, 1e6, 0, 125),
        ("x410", 250e6, 1e6, 1, 125),
        ("B210", 32e6, 1e6, 2, 8),
        ("X300", 200e6, 200e6, 0, 1),
    ],
)
def test_the_filter_delay_is_that_of_an_impulse(hardware, master_clock_hz, rate_hz, half_bands, cic_ratio):
    response = np.ones(1)
    for _ in range(half_bands):
        response = signal.upfirdn(signal.firwin(47, 0.5), response, 2)
    response = signal.upfirdn(np.ones(cic_ratio), response, cic_ratio)
    for _ in range(3):
        response = np.convolve(response, np.ones(cic_ratio))
    centre_s = np.average(np.arange(len(response)), weights=response) / master_clock_hz
    assert usrp_model("uhd", hardware).filter_delay_s(master_clock_hz, rate_hz) == pytest.approx(centre_s)


@needs_soapy
@IN_PARTS
@ROUTED
@pytest.mark.parametrize(
    ("device", "keys", "rate_hz", "samples"),
    [
        ("type=x300", {}, 1e6, 20.4),
        ("type=x300", {}, 10e6, 17.6),
        ("type=b200", {"steering.bank": "FP0"}, 1e6, 17.7),
        ("type=n3xx", {}, 1e6, 2.0),
        ("type=x4xx,master_clock_rate=250e6", X410 | {"ue.antenna": "RX1"}, 1e6, 12.5),
    ],
)
def test_a_shipped_profile_sends_the_last_pilot_on_its_own_beam(tmp_path, device, keys, rate_hz, samples):
    keys = keys | {"steering.settle_s": 2 / rate_hz, "steering.pulse_s": 1 / rate_hz}
    with opened(bench(tmp_path, "usrp-gpio", device, keys, **{"waveform.rate_hz": rate_hz})) as rig:
        assert amplitudes(rig, pilots=1)[1] == pytest.approx(1, abs=0.1)
        assert rig.backend.describe()["frontend"]["offset_s"] * rate_hz == pytest.approx(samples, abs=0.06)


@needs_soapy
@IN_PARTS
@pytest.mark.filterwarnings("ignore:Pilots would straddle")
def test_the_filter_delay_does_not_lengthen_the_pauses_between_parts(tmp_path):
    pauses = []
    for name, offset_s in (("filled in", 0), ("stated", 1e-9)):
        setup = bench(
            tmp_path / name, "usrp-single", "type=b200", ONE_RADIO | {"steering.offset_s": offset_s}
        )
        with opened(setup) as rig:
            rig.capture(range(8))
            pauses.append(rig.pauses)
    assert any(pauses[0]) and pauses[0] == pauses[1]


@needs_soapy
def test_a_stated_offset_is_used_as_it_is_but_doubted(tmp_path):
    wiring = {"method": "gpio", "bank": "FP0A", "pins": [0, 1, 2, 3, 4, 5], "latch_pin": 6}
    keys = {"steering.offset_s": 1e-9, "virtual.wiring": wiring}
    with (
        pytest.warns(match="4 samples at the end of each slot's pilots leave on the next beam"),
        opened(bench(tmp_path, "usrp-gpio", "type=x300", keys)) as rig,
    ):
        assert rig.backend.describe()["frontend"]["offset_s"] == 1e-9
        assert amplitudes(rig, pilots=1)[1] < 0.6


@needs_soapy
@pytest.mark.parametrize(
    ("profile", "keys"),
    [
        ("usrp-timed", {}),
        ("usrp-gpio", {"frontend.bandwidth_hz": 20e6, "ue.bandwidth_hz": 20e6}),
        ("usrp-gpio", ONE_RADIO | {"ue.clock_source": "external"}),
        ("usrp-gpio", ONE_RADIO | {"ue.bandwidth_hz": 20e6}),
    ],
)
def test_an_n310_stays_tuned(tmp_path, profile, keys):
    with opened(bench(tmp_path, profile, "type=n3xx", keys)) as rig:
        rig.send([int(rig.true_powers().argmax())], 256)
        powers = np.abs(rig.receiver.collect(60)) ** 2
    assert np.convolve(powers, np.ones(512), "valid").max() > 2 * powers[-512:].sum()


@needs_soapy
@pytest.mark.parametrize(
    ("profile", "keys", "side", "advice"),
    [
        ("usrp-timed", {"ue.time_source": "gpsdo"}, "ue", "pair their sources"),
        (
            "usrp-gpio",
            {"frontend.clock_source": "external", "ue.clock_source": "gpsdo"} | ONE_RADIO,
            "frontend",
            "One radio serves both ends",
        ),
    ],
)
def test_a_source_that_the_radio_does_not_keep_is_warned_of_and_recorded(
    tmp_path, profile, keys, side, advice
):
    """Such a bench works, and did with release 0.2.0."""
    said = rf"{side}\.clock_source is `external`, but the radio set `gpsdo`.*{advice}"
    with pytest.warns(HilWarning, match=said), opened(bench(tmp_path, profile, "type=n3xx", keys)) as rig:
        facts = rig.backend.describe()[side]
    assert facts["clock_source"] == "gpsdo"
    assert [each["status"] for each in facts["findings"] if advice in each["remedy"]] == ["warning"]


@needs_soapy
def test_a_reference_that_the_time_source_brings_with_it_is_recorded_and_must_lock(tmp_path):
    keys = {"frontend.clock_source": None, "ue.clock_source": None}
    with opened(bench(tmp_path, "usrp-timed", "type=n3xx", keys)) as rig:
        facts = rig.backend.describe()["ue"]
    assert (facts["clock_source"], facts["time_source"]) == ("external", "external")
    with pytest.raises(BenchError, match="ref_locked is false"):
        opened(bench(tmp_path, "usrp-timed", "type=n3xx", keys | {"virtual.reference": False})).__enter__()


@pytest.mark.parametrize(
    ("profile", "keys", "message"),
    [
        ("usrp-gpio", {"steering.bank": "FP0B"}, r"steering\.bank is `FP0B`, which moves no pin.*Use FP0A"),
        ("usrp-pairs", {"ue_steering.bank": "FP0B"}, r"ue_steering\.bank is `FP0B`"),
    ],
)
def test_what_no_usrp_can_do_is_refused_before_one_is_opened(tmp_path, profile, keys, message):
    setup = setup_for(profile, tmp_path, {f"profile.{key}": value for key, value in keys.items()})
    with pytest.raises(InputError, match=message):
        SoapyBackend(setup).prepare()


@pytest.mark.parametrize(
    ("profile", "keys", "message"),
    [
        ("usrp-gpio", {"steering.bank": "GPIOA"}, "GPIOA on the radio of `frontend`.*DB0_RF0.*set_gpio_src"),
        ("usrp-pairs", {"ue_steering.bank": "GPIOB"}, "GPIOB on the radio of `ue`.*DB1_RF0"),
        ("usrp-single", {"frontend.device": "driver=uhd,serial0=A,serial1=B"}, "frontend.device names sev"),
        ("usrp-gpio", {"ue.device": "driver=remote,remote:driver=uhd,remote:addr1=b"}, "ue.device names sev"),
    ],
)
def test_what_soapyuhd_leaves_to_the_user_is_said_once(tmp_path, profile, keys, message):
    setup = setup_for(profile, tmp_path, {f"profile.{key}": value for key, value in keys.items()})
    with pytest.warns(HilWarning, match=message) as caught:
        SoapyBackend(setup).prepare()
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("hardware", "device", "arguments"),
    [
        ("X310", "driver=uhd,addr0=a,second_addr=b", {"recv_frame_size": 1472}),
        ("X310", "driver=uhd,recv_frame_size=1000", {}),
        ("n310", "driver=remote,remote:driver=uhd,remote:mtu=1400", {}),
        ("B210", "driver=uhd,recv_frame_size=4096", {"spp": 500}),
    ],
)
def test_a_frame_size_in_the_device_string_is_not_overridden(hardware, device, arguments):
    assert DRIVERS["uhd"].short_packets(1e6, usrp_model("uhd", hardware), device) == arguments


@needs_soapy
def test_no_more_writes_wait_than_the_fifo_holds(tmp_path):
    with opened(bench(tmp_path, "usrp-gpio", "type=x300")) as rig:
        assert rig.backend.describe()["frontend"]["capabilities"]["queue_depth"] == 85
        assert rig.snrs(range(64), 64).argmax() == rig.true_powers().argmax()


@needs_soapy
@ROUTED
@pytest.mark.parametrize(
    ("device", "keys", "rate_hz", "clock"),
    [
        ("type=x4xx", X410 | {"ue.antenna": "RX1"}, 1e6, "250e6"),
        ("type=n3xx,product=n320", {}, 1e6, "250e6"),
        ("type=n3xx", {}, 1.92e6, "122.88e6"),
        ("type=x300", {}, 1.92e6, "184.32e6"),
    ],
)
def test_a_refused_rate_names_the_master_clock_that_makes_it(tmp_path, device, keys, rate_hz, clock):
    rate = {"waveform.rate_hz": rate_hz}
    with pytest.raises(BenchError, match=rf"Put `master_clock_rate={clock}` in frontend\.device"):
        opened(bench(tmp_path, "usrp-gpio", device, keys, **rate)).__enter__()
    with opened(bench(tmp_path, "usrp-gpio", f"{device},master_clock_rate={clock}", keys, **rate)) as rig:
        assert amplitudes(rig)[1] == pytest.approx(1, abs=0.1)


@needs_soapy
def test_a_rate_that_no_master_clock_makes_is_not_blamed_on_it(tmp_path):
    with pytest.raises(BenchError, match="Write that value"):
        opened(bench(tmp_path, "usrp-gpio", "type=x300", **{"waveform.rate_hz": 1.1e6})).__enter__()


@needs_soapy
def test_every_transmit_channel_must_confirm_its_burst(tmp_path):
    with opened(
        bench(tmp_path, "usrp-digital", "type=n3xx", **{"profile.virtual.faults.lost-ack": 1})
    ) as rig:
        with pytest.raises(AttemptError, match="did not confirm"):
            rig.send([1, 2], 4)
        assert not BenchState(tmp_path / "virtual").transmitter_on
