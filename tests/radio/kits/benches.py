"""A kit's real driver and bridge, above a stand-in for the vendor's library that a test may alter."""

import json
import os
from contextlib import contextmanager
from types import SimpleNamespace

from hil.arrays.codebook import Codebook
from hil.config.steering import Steering
from hil.config.waveform import Waveform
from hil.radio.clock import HostClock
from hil.radio.steering.method import Task
from hil.radio.steering.registry import make_method
from sim_backend.virtual.kits.rehearsal import install

# Appended to a stand-in: notes each call in calls.txt, and each process in pids.txt.
SPY = """
import os, time
with open("pids.txt", "a") as file:
    file.write(str(os.getpid()) + "\\n")
def spy(kind):
    def wrap(name, real):
        def call(self, *given, **named):
            with open("calls.txt", "a") as file:
                file.write(json.dumps([name, given, named], default=lambda each: each.name) + "\\n")
            return real(self, *given, **named)
        return call
    for name, real in list(vars(kind).items()):
        if callable(real) and name[0] != "_" and name != "publish":
            setattr(kind, name, wrap(name, real))
def once(mark):
    if os.path.exists(mark):
        return False
    open(mark, "w").close()
    return True
"""


class Kit:
    def __init__(self, folder, name, alteration="", **facts):
        self.folder, self.name = folder, name
        module, spied = ("tlkcore", "TLKCoreService") if name == "bbox" else ("eder", "Eder, Direction")
        usual = {"serial": "SN1", "elements": 16, "spacing": 0.5, "antenna_kits": ["4x4"]}
        install(f"fake_{module}", module, folder, usual | facts)
        with (folder / f"{module}.py").open("a") as file:
            file.write(f"{SPY}\n{alteration}\nfor kind in [{spied}]:\n    spy(kind)\n")

    def steering(self, kit=None, **keys):
        usual = {"serial": "SN1", "folder": str(self.folder), "timeout_s": 30}
        usual |= {"gain_db": 6} if self.name == "bbox" else {}
        return {"method": self.name, self.name: usual | (kit or {}), **keys}

    def method(self, kit=None, *, codebook=None, side="frontend", carrier_hz=None, **keys):
        carrier_hz = carrier_hz or (28e9 if self.name == "bbox" else 60.48e9)
        waveform = Waveform(sync="bursts", carrier_hz=carrier_hz, max_offset_ppm=1)
        task = Task(codebook or Codebook(4, 4), waveform, channels=1, timed_gpio=False, side=side)
        return make_method(Steering(**self.steering(kit, **keys)), task)

    @contextmanager
    def opened(self, kit=None, **keys):
        method = self.method(kit, **keys)
        try:
            method.open(SimpleNamespace(clock=HostClock()))
            yield method
        finally:
            method.close()
            assert not self.processes()

    @property
    def state(self):
        return json.loads((self.folder / "state.json").read_text())

    @property
    def transmits(self):
        return (self.folder / "state.json").exists() and self.state["mode"] == "TX"

    def calls(self, name=None):
        calls = [json.loads(line) for line in (self.folder / "calls.txt").read_text().splitlines()]
        return [call[1] for call in calls if call[0] == name] if name else [call[0] for call in calls]

    def processes(self):
        """Those of the bridges that still run."""
        listed = self.folder / "pids.txt"
        pids = listed.read_text().split() if listed.exists() else []
        return [pid for pid in pids if os.path.exists(f"/proc/{pid}/cwd")]
