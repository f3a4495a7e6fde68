"""A BBox through TMYTEK's TLKCore, by the calls of the vendor's public examples. It runs on Python 3.8."""

from __future__ import annotations

import importlib
import os
import sys
from typing import Any


class TlkcoreKit:
    """Errors of type `LookupError` hold what is wrong, and then what to do."""

    def __init__(self) -> None:
        self._serial: str | None = None

    def load(self) -> str:
        sys.path[:0] = [os.getcwd(), os.path.abspath("lib")]
        self._library = importlib.import_module("tlkcore")
        self._service = self._library.TLKCoreService(working_root=os.getcwd())
        if not self._service.running:
            raise LookupError("TLKCore's service does not run.", "See its log in tlk_core_log/.")
        return f"TLKCore {self._service.version}, under Python {sys.version.split()[0]}"

    def open(self, settings: dict[str, Any], transmits: bool, carrier_hz: float) -> dict[str, Any]:
        self._transmits = transmits
        facts = self._connect(settings["serial"], settings["address"], settings["device_type"])
        mode = self._library.RFMode.TX if transmits else self._library.RFMode.RX
        self._call("setRFMode", mode)
        self._tune(carrier_hz / 1e9)
        facts["gain_range_db"] = list(self._call("getDR", mode))
        facts["channels"] = self._call("getChannelCount")
        if settings["antenna_kit"] is None:
            facts["spreads_db"] = list(self._call("getELEDR")[mode.value])
        else:
            info = self._fit(settings["antenna_kit"])
            facts["reach_deg"] = [list(info["steeringH"]), list(info["steeringV"])]
        self.rest()
        return facts

    def wake(self) -> None:
        if self._transmits:
            self._call("setRFMode", self._library.RFMode.TX)

    def rest(self) -> None:
        """A BBox has no standby. It does not transmit while it receives."""
        self._call("setRFMode", self._library.RFMode.RX)

    def point(self, gain_db: float, theta: int, phi: int) -> None:
        self._call("setBeamAngle", gain_db, theta, phi)

    def weigh(self, gains_db: list[float], phases_deg: list[int]) -> None:
        self._call("setChannelGainPhase", 0, gains_db, phases_deg)

    def close(self) -> None:
        if self._serial is not None:
            try:
                self.rest()
            finally:
                serial, self._serial = self._serial, None
                self._service.DeInitDev(serial)

    def _connect(self, serial: str, address: str | None, kind: int | None) -> dict[str, Any]:
        if address is None:
            self._service.scanDevices(interface=self._library.DevInterface.ALL)
            found = self._service.getScanInfo().RetData or {}
            if serial not in found:
                raise LookupError(
                    f"TLKCore's search did not find {serial}. It found: {', '.join(found) or 'nothing'}.",
                    "Check the serial, the kit's power, and that this host has an address in its subnet.",
                )
            address, kind = found[serial][:2]
            done = self._service.initDev(serial)
        else:
            done = self._service.initDev(serial, address, kind)
        self._check("initDev", done, f"Check the kit's power, and that {address} is its address.")
        self._serial = serial
        return {"model": str(self._service.getDevTypeName(serial)), "address": address, "device_type": kind}

    def _tune(self, ghz: float) -> None:
        offered = self._call("getFrequencyList") or []
        if not offered:
            raise LookupError(
                f"TLKCore has no calibration files for {self._serial}.",
                f"Put the kit's {self._serial}_*GHz.csv in {os.path.abspath('files')}.",
            )
        nearest = min(offered, key=lambda each: abs(each - ghz))
        if abs(nearest - ghz) > 1e-6:
            raise LookupError(
                f"waveform.carrier_hz is {ghz:g} GHz, for which the kit has no calibration.",
                f"Choose from {', '.join(f'{each:g}' for each in offered)} GHz.",
            )
        self._call("setOperatingFreq", nearest)

    def _fit(self, name: str) -> Any:
        offered = self._call("getAAKitList") or []
        if name not in offered:
            raise LookupError(
                f"TLKCore knows no antenna kit `{name}`. It has: {', '.join(offered) or 'none'}.",
                f"Set `antenna_kit` to one of those, or put AAKIT_{name}.csv in {os.path.abspath('files')}.",
            )
        self._call("selectAAKit", name)
        return self._call("getAAKitInfo")

    def _call(self, name: str, *arguments: Any) -> Any:
        return self._check(name, getattr(self._service, name)(self._serial, *arguments))

    def _check(self, name: str, done: Any, remedy: str = "Check the kit's power and its cable.") -> Any:
        if done.RetCode is not self._library.RetCode.OK:
            raise LookupError(f"TLKCore's {name} gave {done.RetCode.name}: {done.RetMsg}.", remedy)
        return done.RetData
