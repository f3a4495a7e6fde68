"""A bench of stand-in radios, and the commands that run on it."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import yaml

from benchmarks.rig import build
from benchmarks.rig.air import RigAir
from benchmarks.rig.namespace import isolated

MODELS: dict[str, dict[str, Any]] = {
    "b210": {"driver": "uhd", "queue_depth": 2, "round_trip_s": 250e-6},
    "x310": {"driver": "uhd", "queue_depth": 102, "round_trip_s": 100e-6, "bank": "FP0A"},
    "n310": {"driver": "uhd", "queue_depth": 102, "round_trip_s": 100e-6, "bank": "FP0A"},
    "x410": {"driver": "uhd", "queue_depth": 102, "round_trip_s": 100e-6, "bank": "GPIOA"},
    "unnamed-usrp": {"driver": "uhd", "queue_depth": 5, "round_trip_s": 250e-6},
    "bladerf-2": {"driver": "bladerf", "round_trip_s": 250e-6},
    "limesdr": {"driver": "lime", "round_trip_s": 250e-6},
    "hackrf": {"driver": "hackrf", "round_trip_s": 250e-6},
}
"""The round trips are guesses: no source gives them. The queues are as UHD before 4.10 counts them."""

_ROOT = Path(__file__).parents[2]
_CALL = """
import json, runpy, sys
result = runpy.run_path(sys.argv[1])[sys.argv[2]](*json.loads(sys.argv[3]))
print("\\n" + json.dumps(result))
"""


@dataclass(frozen=True)
class RigRadio:
    model: str
    serial: str
    epoch_s: float = 0.0
    """A USRP's time when the rig is made."""
    error_ppm: float = 0.0
    """Of its own oscillator, in both the sample clock and the carrier."""
    converter_hz: float = 0.0
    """Carrier offset of what it sends, which no reference removes."""
    reference: bool = True
    """Whether the common 10 MHz is connected."""
    pps: bool = True
    """Whether the common pulse is."""
    pps_delay_s: float = 0.0
    index_pins: int = 6
    """GPIO pins, from 0 up, that are wired to the array's index."""
    latched: bool = False
    """Whether the pin above them is wired to its latch."""
    dead_pins: int = 0
    """A mask of the pins whose wire is cut. Like the next two, it leaves what the radio reads back alone."""
    high_pins: int = 0
    """A mask of those that are stuck high."""
    shorted_pins: int = 0
    """A mask of pins that are joined. One that is driven low pulls them all down."""
    queue_depth: int | None = None
    """Timed writes that return at once. Unset, this and the next are the model's."""
    round_trip_s: float | None = None

    @property
    def driver(self) -> str:
        return str(MODELS[self.model]["driver"])

    @property
    def device(self) -> str:
        return f"driver={self.driver},serial={self.serial}"

    def line(self) -> str:
        fields = MODELS[self.model] | {key: value for key, value in asdict(self).items() if value is not None}
        return " ".join(
            f"{key}={int(each) if isinstance(each, bool) else each}" for key, each in fields.items()
        )


class DriverRig:
    """The first radio is the front end's and the last is the UE's."""

    def __init__(self, folder: Path, *radios: RigRadio) -> None:
        self.folder, self.radios = folder, radios
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "radios").write_text("".join(radio.line() + "\n" for radio in radios))
        self.air = RigAir(folder)

    def profile(self, **sections: dict[str, Any]) -> Path:
        """Writes the least that a profile must say, and then the keys of `sections`."""
        sender, hearer = self.radios[0], self.radios[-1]
        tuning = {"frequency_hz": 3e9, "gain_db": 20}
        profile: dict[str, dict[str, Any]] = {
            "waveform": {"sync": "bursts"},
            "frontend": {"device": sender.device, **tuning, "max_gain_db": 20},
            "ue": tuning if hearer is sender else {"device": hearer.device, **tuning},
            "steering": {
                "method": "external",
                "array_class": f"{Path(__file__).with_name('array_class.py')}:RigArray",
            },
        }
        if sender.driver == "uhd" and sender.index_pins:
            profile["waveform"] = {"sync": "preamble"}
            profile["steering"] = {
                "method": "gpio",
                "bank": MODELS[sender.model].get("bank", "FP0"),
                "pins": list(range(sender.index_pins)),
                **({"latch_pin": sender.index_pins} if sender.latched else {}),
            }
        profile["steering"]["settle_s"] = 2e-6
        for name, keys in sections.items():
            profile[name] = profile.get(name, {}) | keys
        path = self.folder / "profile.yaml"
        path.write_text(yaml.safe_dump(profile))
        return path

    def command(self, words: Sequence[object]) -> list[str]:
        """What to start so that `words` run on this rig."""
        drivers = sorted({radio.driver for radio in self.radios})
        libraries = [build.built(driver).parent for driver in drivers]
        libraries += [folder for driver in drivers for folder in build.library_folders(driver)]
        modules = [build.module_of(driver) for driver in drivers]
        if "lime" in drivers:  # it enters itself in LimeSuite's registry when it is loaded
            modules.append(build.built("lime"))
        variables = {
            "HIL_RIG": str(self.folder),
            "HIL_RIG_ARRAY": str(build.built("array")),
            "SOAPY_SDR_ROOT": str(self.folder),  # hides any modules that are installed
            "SOAPY_SDR_PLUGIN_PATH": ":".join(map(str, modules)),
            "SOAPY_SDR_LOG_LEVEL": "WARNING",
            "LD_LIBRARY_PATH": ":".join(map(str, libraries)),
            "UHD_MODULE_PATH": str(build.built("uhd").parent) if "uhd" in drivers else "",
            "UHD_LOG_CONSOLE_LEVEL": "fatal",
        }
        return isolated([str(word) for word in words], variables)

    def hil(
        self, *words: object, python: str = sys.executable, timeout_s: float = 280
    ) -> subprocess.CompletedProcess[str]:
        """`python` may be that of another checkout's environment, to run that version."""
        return self._run([python, "-m", "hil", *words], timeout_s, os.environ)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Runs a function from the top level of its file on the rig. Arguments and result cross as JSON."""
        words = [sys.executable, "-c", _CALL, function.__code__.co_filename, function.__name__]
        done = self._run([*words, json.dumps(arguments)], 280, {**os.environ, "PYTHONPATH": str(_ROOT)})
        if done.returncode:
            raise build.RigError(f"{function.__name__} failed on the rig:\n{done.stderr}")
        return json.loads(done.stdout.splitlines()[-1])

    def _run(self, words: list[Any], timeout_s: float, variables: Any) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            self.command(words),
            cwd=self.folder,
            env=variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout_s,
        )
