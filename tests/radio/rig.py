"""Both ends of a backend in one process, for tests that drive them by hand."""

import itertools
import os
import shutil
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
import pytest

from hil.experiment.resolution import resolve
from hil.phy.modem import Modem
from hil.radio.backends import open_backend
from hil.radio.findings import BenchError
from hil.radio.interfaces import FrameId
from hil.radio.soapy.bindings import load_bindings
from hil.radio.soapy.device import Device

PROFILES = [
    "usrp-gpio",
    "usrp-sivers",
    "usrp-digital",
    "usrp-single",
    "pluto-external",
    "bladerf-external",
    "limesdr-gpio",
]
SLOW_BURSTS = {"prior.model": None, "array.elements": 8}
"""A HackRF takes half a second for each beam."""
IN_PARTS = pytest.mark.filterwarnings("ignore:.*Such frames go out in parts")


@cache
def _missing():
    try:
        load_bindings()
    except BenchError as error:
        return str(error)
    return None if shutil.which(os.environ.get("CXX", "g++")) else "There is no C++ compiler."


needs_soapy = pytest.mark.skipif(
    os.environ.get("CI", "").lower() != "true" and _missing() is not None, reason=str(_missing())
)


def on_driver(driver):
    """Overrides that move `pluto-external` to another make of radio."""
    return {
        "profile.frontend.device": f"driver={driver},serial=a",
        "profile.ue.device": f"driver={driver},serial=b",
        "profile.frontend.gain_db": 30,
        **(SLOW_BURSTS if driver == "hackrf" else {}),
    }


def setup_for(profile, folder, overrides=None, *, virtual=True):
    setup = resolve("street", backend="soapy", profile=profile, virtual=virtual, overrides=overrides)
    return setup.model_copy(update={"scratch": str(folder)})


class Air:
    def send(self, shot, payload):
        self.payload = payload

    def receive(self, shot, timeout_s):
        return self.payload


class Rig:
    def __init__(self, setup):
        self.backend = open_backend(setup)
        self.pipeline = setup.pipeline
        self.modem = Modem(setup.pipeline.waveform)
        self.beams = setup.pipeline.array.codebook().beams
        self._air, self._attempts = Air(), itertools.count()
        self._stacks = {"frontend": ExitStack(), "ue": ExitStack()}

    def open(self, side):
        devices = self._stacks[side].enter_context(getattr(self.backend, side)(self._air))
        vars(self).update({name: each for name, each in devices._asdict().items() if each is not None})

    def close(self, side):
        self._stacks[side].close()

    def send(self, beams, repetitions, trial=0, full_power=True):
        shot = FrameId(trial, 0, next(self._attempts))
        frame = self.modem.frame([repetitions] * len(beams), full_power)
        self.receiver.arm(shot, len(frame.samples))
        self.pauses = self.transmitter.send(shot, frame, beams) or ()

    def capture(self, beams, repetitions=16, trial=0, full_power=True):
        self.send(beams, repetitions, trial, full_power)
        return self.receiver.collect(60.0)

    def snrs(self, beams, repetitions=16, trial=0, full_power=True):
        """(slots, K) linear SNR of one pilot."""
        samples = self.capture(beams, repetitions, trial, full_power)
        reception = self.modem.receive(samples, [repetitions] * len(beams), full_power, pauses=self.pauses)
        assert reception.locked
        return np.abs(reception.averages) ** 2 / reception.noise_power

    def true_powers(self, trial=0):
        """(size, K), with the best beam at 1."""
        world = self.backend.world()
        return np.abs(world.responses(world.draw(np.array([trial])).samples)[0]) ** 2


@contextmanager
def opened(setup):
    rig = Rig(setup)
    rig.backend.prepare()
    with ExitStack() as stack:
        for side in ("frontend", "ue"):
            rig.open(side)
            stack.callback(rig.close, side)
        yield rig


def spy_on_calls(monkeypatch):
    """The list to which each call of a device is added, as (side, time, method, arguments, result)."""
    calls, real = [], Device.call

    def call(device, method, *arguments):
        result = real(device, method, *arguments)
        calls.append((device.side, device.clock.now_ns(), method, arguments, result))
        return result

    monkeypatch.setattr(Device, "call", call)
    return calls
