"""Joins a stand-in kit to the virtual array, which follows the kit's state and not hil's intent.

The virtual array knows only entries of a table. For a kit that takes weights, a dry run over the codebook
finds what the kit makes of each beam, and that becomes the table.
"""

import json
import shutil
import tempfile
from pathlib import Path
from typing import Any, cast

import numpy as np

from hil.arrays.beam_data import BeamWeights
from hil.arrays.codebook import Codebook
from hil.arrays.own_codebook import WeightCodebook
from hil.arrays.pairs import pair_up
from hil.config.setup import Setup
from hil.config.steering import Steering
from hil.exact.arrays import Complexes
from hil.radio.findings import BenchError
from hil.radio.kits.bbox import BBox
from hil.radio.kits.bridged_method import BridgedMethod
from hil.radio.kits.sivers import SiversKit
from hil.radio.steering.elements import ElementMethod
from hil.radio.steering.method import Method, Port, Task
from hil.radio.steering.registry import METHODS
from sim_backend.virtual.kits.phaser import RehearsedPhaser
from sim_backend.virtual.state import SILENT


def install(fake: str, module: str, folder: Path, facts: dict[str, Any]) -> None:
    shutil.copyfile(Path(__file__).with_name(f"{fake}.py"), folder / f"{module}.py")
    (folder / "kit.json").write_text(json.dumps(facts))


class _NoRadio:
    """The `Port` of a dry run, with its device and its clock."""

    def __init__(self) -> None:
        self.clock = self.device = self

    def sleep_ns(self, duration_ns: int) -> None:
        pass

    def writeSetting(self, key: str, value: str) -> None:
        pass


class _RehearsedKit(BridgedMethod):
    """The stand-in has a folder of its own, in which it hides the vendor's library if that is installed."""

    def furnish(self, folder: Path) -> None:
        raise NotImplementedError

    def entry_for(self, setting: Any) -> int:
        raise NotImplementedError

    def open(self, port: Port) -> str:
        self._device, self._folder = port.device, tempfile.TemporaryDirectory(prefix="hil-kit-")
        self.furnish(Path(self._folder.name))
        self.kit = self.kit.model_copy(update={"folder": self._folder.name, "python": None})
        return f"{super().open(port)}, on a stand-in for {self.library}"

    def close(self) -> None:
        try:
            super().close()
        finally:
            if hasattr(self, "_folder"):
                self._folder.cleanup()

    def command(self, name: str, *arguments: Any) -> None:
        super().command(name, *arguments)
        if name != "close":
            setting = self.setting()
            self._device.writeSetting("beam", str(SILENT if setting is None else self.entry_for(setting)))

    def setting(self) -> Any:
        """What the kit is set to, or None if it does not work in the direction of its end."""
        state = json.loads((Path(self._folder.name) / "state.json").read_text())
        return state["setting"] if state["mode"] == ("RX" if self.task.side == "ue" else "TX") else None


class RehearsedSivers(_RehearsedKit, SiversKit):
    def furnish(self, folder: Path) -> None:
        install("fake_eder", "eder", folder, {"serial": self.kit.serial})

    def entry_for(self, setting: Any) -> int:
        return int(setting)


class RehearsedBBox(_RehearsedKit, BBox):
    _table: list[Any] | None = None

    def furnish(self, folder: Path) -> None:
        codebook, kit = self.task.codebook, self.settings.bbox
        assert kit is not None
        facts = {"serial": kit.serial, "elements": codebook.antennas, "spacing": codebook.spacing}
        install("fake_tlkcore", "tlkcore", folder, {**facts, "antenna_kits": [kit.antenna_kit or "4x4"]})

    def open(self, port: Port) -> str:
        found = super().open(port)
        table = []
        for beam in range(len(self.entries)):
            self.select(beam)
            table.append(self.setting())
        self._table = table
        return found

    def entry_for(self, setting: Any) -> int:
        return self.entries[self._table.index(setting)] if self._table and setting in self._table else SILENT

    def radiated(self) -> Complexes:
        """The profile is taken at its word on the order of the channels and the sign of their phases."""
        kit = self.settings.bbox
        assert kit is not None
        try:
            self.open(cast(Port, _NoRadio()))
        finally:
            self.close()
        gains_db, phases_deg = np.array(self._table).transpose(1, 0, 2)
        weights = 10 ** (gains_db / 20) * np.exp(1j * np.radians(-phases_deg if kit.mirrored else phases_deg))
        return weights[:, np.array(kit.channels) - 1] if kit.channels else weights


class RehearsedWeights(ElementMethod):
    """In place of a user's class: an array that makes any weights exactly."""

    keys = METHODS["weights"].keys

    def open(self, port: Port) -> str:
        self.clock, self._device = port.clock, port.device
        return f"weights, {len(self.entries)} beams, {self.calibrated}, on a stand-in for your class"

    def move(self, current: int | None, entry: int) -> None:
        self._device.writeSetting("beam", str(self.entries[entry]))

    def radiated(self) -> Complexes:
        return self.weights


STAND_INS: dict[str, type[Method]] = {
    "weights": RehearsedWeights,
    "bbox": RehearsedBBox,
    "sivers": RehearsedSivers,
    "phaser": RehearsedPhaser,
}


def radiating(setup: Setup) -> Codebook | None:
    """The element weights after calibration and quantisation. None if they are the codebook's own."""
    assert setup.profile is not None
    meant, waveform = setup.pipeline.codebook(wide=setup.wide_beams), setup.pipeline.waveform

    def made(codebook: Codebook, settings: Steering | None, side: str) -> Codebook:
        kind: Any = settings and STAND_INS.get(settings.method)
        if not hasattr(kind, "radiated"):
            return codebook
        try:
            weights = kind(
                settings, Task(codebook, waveform, channels=1, timed_gpio=False, side=side)
            ).radiated()
        except BenchError:  # its own end says why, as it opens
            return codebook
        data = BeamWeights(weights=np.ascontiguousarray(weights) / np.linalg.norm(weights, axis=1).max())
        return WeightCodebook(codebook.elements, codebook.rows, 1, codebook.spacing, data=data)

    base_station = made(meant.base_station, setup.profile.steering, "frontend")
    if setup.pipeline.ue_array is None:
        return None if base_station is meant else base_station
    ue = made(setup.pipeline.ue_array.codebook(), setup.profile.ue_steering, "ue")
    return pair_up(base_station, ue, setup.wide_beams)


def as_table(settings: Steering) -> Steering:
    """A kit as the virtual array sees it: a table that takes commands."""
    if settings.method not in STAND_INS:
        return settings
    kept = settings.model_dump(include={"settle_s", "beam_map", "first_entry", "wide_beams"})
    wide = {"wide_beams": True} if issubclass(STAND_INS[settings.method], ElementMethod) else {}
    return Steering(method="external", **kept | wide)
