"""hil's driver through the real classes of pyadi-iio. libiio is faked beneath them, and never loaded.

This shows which attributes are written, and what follows if the board does as its sources say. It cannot show
a real board's timing, the law of its gain codes, or which side of it is positive.
"""

import builtins
import errno
import sys
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from hil.arrays.calibration import calibration_text
from hil.arrays.codebook import Codebook
from hil.config.radio import UeRadio
from hil.config.steering import Steering
from hil.config.waveform import Waveform
from hil.errors import AttemptError, InputError
from hil.radio.clock import HostClock
from hil.radio.findings import BenchError
from hil.radio.interfaces import FrameId
from hil.radio.kits import phaser, pyadi
from hil.radio.steering.method import Task
from hil.radio.steering.registry import make_method
from sim_backend.virtual.kits.fake_iio import PhaserBoard, adi_above

BOARD, PLUTO = "ip:board.invalid", "ip:pluto.invalid"
CARRIER_HZ, TONE_HZ, SPACING = 10.25e9, 125e3, 0.479
FRAME = FrameId(0, 0, 0)


class Range(PhaserBoard):
    """A tone above the carrier arrives from `angle_deg`, in real time."""

    angle_deg, amplitude, errors, stall = 0.0, 0.05, 1.0, None

    def begin(self):
        self.taken, self.began = 0, time.monotonic()

    def outputs(self, count):
        if self.stall:
            self.stall()
        times_s = (self.taken + np.arange(count)) / 1e6
        self.taken += count
        time.sleep(max(self.began + times_s[-1] - time.monotonic(), 0))
        lags = np.exp(-2j * np.pi * SPACING * np.sin(np.radians(self.angle_deg)) * np.arange(8))
        elements = self.amplitude * lags * self.errors * self.weights
        tone = np.exp(2j * np.pi * (CARRIER_HZ + TONE_HZ - self.carrier_hz) * times_s)
        return np.outer([elements[4:].sum(), elements[:4].sum()], tone).conj()


@pytest.fixture(scope="module")
def adi():
    """Imported once, above whichever board a test has made."""
    above = Range(BOARD, PLUTO)
    library = adi_above(above)
    assert "iio" not in sys.modules and library.cn0566.CN0566.__module__ == "adi.cn0566"
    return above, library


@pytest.fixture
def board(adi, monkeypatch):
    above, library = adi
    vars(above).clear()
    above.__init__(BOARD, PLUTO)
    monkeypatch.setattr(phaser, "load_adi", lambda: library)
    monkeypatch.setattr(phaser, "_START_S", 0)
    monkeypatch.setattr(phaser, "_GAIN_SETTLE_S", 0)
    return above


def method_for(kit=None, *, side="ue", elements=8, carrier_hz=CARRIER_HZ, **keys):
    steering = Steering(method="phaser", phaser={"uri": BOARD, "timeout_s": 30, **(kit or {})}, **keys)
    codebook = Codebook(elements, oversampling=2, spacing=SPACING)
    return make_method(
        steering, Task(codebook, Waveform(sync="bursts", carrier_hz=carrier_hz), 1, False, side)
    )


@contextmanager
def opened(kit=None, radio=None, **keys):
    method = method_for(kit, **keys)
    settings = {"device": f"driver=phaser,uri={PLUTO}", "frequency_hz": 2.2e9, "gain_db": 30, "capture_s": 16}
    with method.receiving(UeRadio(**settings | (radio or {})), HostClock()) as receiver:
        yield method, receiver


def capture(receiver):
    receiver.arm(FRAME, 100)
    return receiver.collect(30)


def tone(samples, hz=TONE_HZ):
    return abs(np.mean(samples * np.exp(-2j * np.pi * hz / 1e6 * np.arange(len(samples)))))


def test_the_board_and_its_pluto_are_set_up_to_receive_and_no_file_is_opened(board, monkeypatch):
    files, real = [], builtins.open
    monkeypatch.setattr(
        builtins, "open", lambda file, *given, **named: files.append(file) or real(file, *given, **named)
    )
    with opened() as (method, _):
        assert {finding.status for finding in method.findings} == {"ok"}
    assert files == []
    assert board.synthesiser.attr("altvoltage0", "frequency", True).value == str(
        (10_250_000_000 + 2_200_000_000) // 4
    )
    for channel in ("voltage0", "voltage1"):
        assert board.phy.attr(channel, "gain_control_mode").value == "manual"
        assert board.phy.attr(channel, "hardwaregain").value == "30 dB"
        assert board.phy.attr(channel, "hardwaregain", True).value == "-89"
    assert {channel.attrs["raw"].value for channel in board.tones.channels} == {"0"}
    assert [chip.attrs["tx_en"].value for chip in board.chips] == ["0", "0"]


def test_a_beam_has_the_phases_that_the_vendors_own_helper_gives_it(board, adi):
    with opened() as (method, _):
        method.select(13)
    ours = board.weights.copy()
    adi[1].cn0566.CN0566(uri=BOARD).set_beam_phase_diff(360 * 3 / 16)
    assert ours == pytest.approx(board.weights) and np.abs(ours) == pytest.approx(1)


@pytest.mark.parametrize(("mirrored", "best"), [(False, 13), (True, 3)])
def test_all_eight_elements_are_heard_with_the_spectrum_upright(board, mirrored, best):
    board.angle_deg, heard = np.degrees(np.arcsin(3 / 16 / SPACING)), []
    with opened({"mirrored": mirrored}) as (method, receiver):
        for beam in (best, best + 1, best + 2):
            method.select(beam)
            samples = capture(receiver)
            heard.append(tone(samples))
            assert tone(samples, -TONE_HZ) < 2e-3
    # Half a step of the 8-point DFT away a beam has fallen by 3.9 dB, and a whole step away lies its null.
    assert heard == pytest.approx(np.array([1, 0.641, 0]) * 8 * 0.05 / 2, abs=2e-3)


def test_a_sender_that_inverts_too_needs_no_conjugate(board):
    with opened({"inverted": False}) as (_, receiver):
        assert tone(capture(receiver), -TONE_HZ) == pytest.approx(0.2, abs=2e-3)


def test_a_calibration_is_taken_out_in_gain_codes_and_phases(board, tmp_path):
    rng = np.random.default_rng(0)
    board.errors = 10 ** (rng.normal(0, 2, 8) / 20) * np.exp(1j * np.radians(rng.normal(0, 40, 8)))
    (tmp_path / "a.csv").write_text(calibration_text(board.errors))
    with opened(calibration=str(tmp_path / "a.csv")):
        radiated = board.weights * board.errors
    assert radiated == pytest.approx(np.abs(board.errors).min(), abs=0.03)


def test_a_beam_costs_eight_phases_and_two_latches_also_during_a_capture(board):
    writes = []
    with opened() as (method, receiver):
        for chip in board.chips:
            for attrs in (chip.attrs, *(channel.attrs for channel in chip.channels)):
                for name, each in attrs.items():
                    each.store = lambda text, name=name, store=each.store: writes.append(name) or store(text)
        receiver.arm(FRAME, 100)
        method.select(2)
        receiver.collect(30)
    assert writes == ["phase"] * 8 + ["rx_load_spi"] * 2


def test_one_channel_that_clips_is_not_hidden_by_the_other(board):
    board.amplitude, board.errors = 0.3, np.array([1, 1, 1, 1, 0, 0, 0, 0])
    with opened() as (_, receiver):
        assert np.abs(capture(receiver).view(np.float32)).max() == 1


def fail():
    raise OSError(errno.ETIMEDOUT, "Connection timed out")


@pytest.mark.parametrize("cause", ["overflow", "stream-error"])
def test_lost_samples_cost_one_attempt(board, cause):
    with opened() as (_, receiver):
        board.stall = (
            fail if cause == "stream-error" else lambda: board.converter.registers.update({0x80000088: 4})
        )
        with pytest.raises(AttemptError) as caught:
            capture(receiver)
        board.stall = None
        assert caught.value.cause == cause and tone(capture(receiver)) > 0.19


def test_a_capture_that_nobody_collects_ends_by_itself(board):
    with opened(radio={"capture_s": 0.01}) as (_, receiver):
        receiver.arm(FRAME, 100)
        time.sleep(0.05)
        with pytest.raises(AttemptError, match=r"Raise ue\.capture_s"):
            receiver.collect(30)


@pytest.mark.parametrize("where", ["board", "Pluto"])
def test_a_call_that_hangs_ends_the_run(board, where):
    release = threading.Event()
    try:
        with (
            pytest.raises(BenchError, match=f"Phaser's {where} did not return"),
            opened() as (method, receiver),
        ):
            method.kit = receiver._kit = method.kit.model_copy(update={"timeout_s": 0.3})
            if where == "board":
                board.latched = release.wait
                method.select(1)
            board.stall = release.wait
            capture(receiver)
    finally:
        release.set()


def test_a_beam_that_the_board_does_not_take_costs_one_attempt(board):
    with opened() as (method, _):
        board.latched = fail
        with pytest.raises(AttemptError, match="did not take a beam: Connection timed out"):
            method.select(1)


@pytest.mark.parametrize(
    ("kit", "radio", "message"),
    [
        ({"uri": "ip:other.invalid"}, {}, "ip:other.invalid does not open: No route to host"),
        (
            {},
            {"device": "driver=phaser,uri=ip:other.invalid"},
            "Pluto at ip:other.invalid does not open: No route",
        ),
        ({}, {"gain_db": 90}, "refused a setting: Invalid argument"),
        ({}, {"gain_db": 30.4}, "gain_db is 30.4, but the Phaser's Pluto set 30"),
    ],
)
def test_what_keeps_it_from_opening_is_named(board, kit, radio, message):
    with pytest.raises(BenchError, match=message), opened(kit, radio):
        pass


def test_a_pluto_with_one_channel_is_refused_and_a_sagging_supply_noted(board):
    board.monitor.attr("voltage2", "raw").value = "2000"
    with opened() as (method, _):
        assert [finding.check for finding in method.findings if finding.status == "warning"] == ["ue kit"]
    del board.converter.channels[2:]
    with pytest.raises(BenchError, match="2r2t"), opened():
        pass


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"side": "frontend"}, "only receives"),
        ({"elements": 16}, "one row of 8"),
        ({"carrier_hz": 28e9}, "10 to 10.7 GHz"),
        ({"radio": {"antenna": "RX2"}}, "ue.antenna means nothing"),
        ({"radio": {"device": "driver=phaser"}}, "must name the Pluto"),
        ({"radio": {"device": "driver=phaser,uri=ip:"}}, "must name the Pluto"),
    ],
)
def test_a_profile_that_cannot_work_is_refused(board, keys, message):
    with pytest.raises(InputError, match=message), opened(**keys):
        pass


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (ModuleNotFoundError("No module named 'adi'"), r"hil-testbed\[phaser\]"),
        (AttributeError("undefined symbol: iio_get_backends_count"), "apt-get install libiio0"),
        (SimpleNamespace(version=(1, 0, "")), "needs libiio 0"),
    ],
)
def test_a_missing_library_is_named_with_its_remedy(monkeypatch, outcome, message):
    def load(name):
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    monkeypatch.setattr(pyadi, "importlib", SimpleNamespace(import_module=load))
    with pytest.raises(BenchError, match=message):
        pyadi.load_adi()
