"""Stands in for TMYTEK's TLKCore, as far as the vendor's public examples show it. Its ranges are made up.

It is copied into a folder of its own, where it reads `kit.json` and keeps the kit's state in `state.json`.
"""

import json
import math
from enum import Enum, Flag
from pathlib import Path
from typing import Any, NamedTuple

_GHZ = [26.5 + step / 2 for step in range(7)] + [37.0 + step / 2 for step in range(7)]
_GAIN_DB, _SPREAD_DB, _REACH_DEG = [-20.0, 25.0], 15.5, 45


class RFMode(Enum):
    TX = 0
    RX = 1


class DevInterface(Flag):
    LAN = 1
    COMPORT = 2
    USB = 4
    ALL = 7


class RetCode(Enum):
    OK = 0
    ERROR = 2
    NO_RESPONSE = 3
    ERROR_DEV_NOT_INIT = 14
    ERROR_BF_NO_AAKIT = 102
    ERROR_BF_CALI_PATH = 103
    ERROR_BF_BEAM = 104
    ERROR_BF_GAIN = 105
    ERROR_BF_PHASE = 106


class RetType(NamedTuple):
    RetData: Any = None
    RetCode: Any = RetCode.OK
    RetMsg: str = ""


class TLKCoreService:
    version, running = "stand-in", True

    def __init__(self, working_root: str) -> None:
        self._root = Path(working_root)
        self._kit = json.loads((self._root / "kit.json").read_text())
        self._channels = 16 if self._kit["elements"] > 4 else 4
        self._found: dict[str, tuple[str, int, bool]] = {}
        self._open = self._tuned = self._fitted = False
        self._mode, self._settings = RFMode.TX, dict.fromkeys(RFMode, None)

    def scanDevices(self, interface: DevInterface = DevInterface.ALL) -> RetType:
        self._found = {self._kit["serial"]: ("virtual", 9, False)}
        return RetType()

    def getScanInfo(self) -> RetType:
        return RetType(self._found)

    def initDev(self, sn: str, address: str | None = None, dev_type: int | None = None) -> RetType:
        self._open = sn == self._kit["serial"] if address else sn in self._found
        return RetType() if self._open else RetType(None, RetCode.NO_RESPONSE, "No response")

    def DeInitDev(self, sn: str) -> RetType:
        self._open = False
        return RetType()

    def getDevTypeName(self, sn: str) -> str:
        return "BBoxOne" if self._channels == 16 else "BBoxLite"

    def setRFMode(self, sn: str, mode: RFMode) -> RetType:
        if not isinstance(mode, RFMode):
            return RetType(None, RetCode.ERROR, "Invalid mode")
        self._mode = mode if self._open else self._mode
        return self._answer()

    def getFrequencyList(self, sn: str) -> RetType:
        return self._answer(_GHZ)

    def setOperatingFreq(self, sn: str, ghz: float) -> RetType:
        self._tuned = ghz in _GHZ
        return self._answer(calibrated=True)

    def getDR(self, sn: str, mode: RFMode) -> RetType:
        return self._answer(_GAIN_DB, calibrated=True)

    def getELEDR(self, sn: str) -> RetType:
        return self._answer([[_SPREAD_DB] * (self._channels // 4)] * 2, calibrated=True)

    def getChannelCount(self, sn: str) -> RetType:
        return self._answer(self._channels)

    def getAAKitList(self, sn: str) -> RetType:
        return self._answer(self._kit["antenna_kits"])

    def selectAAKit(self, sn: str, name: str) -> RetType:
        self._fitted = name in self._kit["antenna_kits"]
        return self._answer() if self._fitted else RetType(None, RetCode.ERROR_BF_NO_AAKIT, "No such AAKit")

    def getAAKitInfo(self, sn: str) -> RetType:
        up = _REACH_DEG * (self._channels == 16)
        return self._answer({"steeringH": [-_REACH_DEG, _REACH_DEG], "steeringV": [-up, up]})

    def setBeamAngle(self, sn: str, db: float, theta: int, phi: int) -> RetType:
        if not self._fitted:
            return RetType(None, RetCode.ERROR_BF_NO_AAKIT, "PhiA mode cannot steer")
        if not (
            isinstance(theta, int) and isinstance(phi, int) and 0 <= theta <= _REACH_DEG and 0 <= phi < 360
        ):
            return RetType(None, RetCode.ERROR_BF_BEAM, "Angle out of range")
        step = 360 * self._kit["spacing"] * math.sin(math.radians(theta))
        across, up = step * math.cos(math.radians(phi)), step * math.sin(math.radians(phi))
        phases = [round((across * (n % 4) + up * (n // 4)) / 5) * 5 % 360 for n in range(self._channels)]
        return self.setChannelGainPhase(sn, 0, [db] * self._channels, phases)

    def setChannelGainPhase(self, sn: str, ch: int, db: list[float], deg: list[int]) -> RetType:
        if ch != 0 or not len(db) == len(deg) == self._channels:
            return RetType(None, RetCode.ERROR, "Set all channels together")
        spread = max(
            max(db[first : first + 4]) - min(db[first : first + 4]) for first in range(0, len(db), 4)
        )
        if min(db) < _GAIN_DB[0] or max(db) > _GAIN_DB[1] or spread > _SPREAD_DB:
            return RetType(None, RetCode.ERROR_BF_GAIN, "Gain out of range")
        if any(phase not in range(0, 360, 5) for phase in deg):
            return RetType(None, RetCode.ERROR_BF_PHASE, "Phase out of range")
        if self._open and self._tuned:
            self._settings[self._mode] = [db, deg]
        return self._answer(calibrated=True)

    def _answer(self, data: Any = None, *, calibrated: bool = False) -> RetType:
        if not self._open:
            return RetType(None, RetCode.ERROR_DEV_NOT_INIT, "Device not initialised")
        if calibrated and not self._tuned:
            return RetType(None, RetCode.ERROR_BF_CALI_PATH, "No calibration is loaded")
        state = {"mode": self._mode.name, "setting": self._settings[self._mode]}
        (self._root / "state.json").write_text(json.dumps(state))
        return RetType(data)
