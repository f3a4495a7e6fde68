"""A UE that carries a GPS receiver, read through gpsd's JSON protocol (see gpsd_json(5))."""

import contextlib
import json
import math
import socket
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from hil.arrays.pairs import HEADING
from hil.config.positions import PositionSettings
from hil.datasets import geo
from hil.errors import RunError
from hil.files.spelling import fold
from hil.radio.interfaces import Fix
from hil.radio.positions.features import FeatureLayout

_WATCH = b'?WATCH={"enable":true,"json":true};\n'
# Feature -> the keys of a TPV report that may hold it. gpsd before 3.20 has `alt` alone.
_FEATURES = {
    "speed": ("speed",),
    "track": ("track",),
    "alt": ("altMSL", "alt"),
    "climb": ("climb",),
    HEADING: ("track",),
}
_MAX_LINE_BYTES = 1 << 16
_POLL_S = 0.1
_CONNECT_S = 5.0
_RECONNECT_S = 0.5


class GpsdLocator:
    """A thread reads each report as it arrives: one left in the socket would be of unknown age.

    Age runs on this machine's monotonic clock, since a lab machine's date is often wrong.
    """

    def __init__(self, settings: PositionSettings, features: Sequence[str]) -> None:
        self._settings = settings
        self._name = f"gpsd at {settings.gpsd_host}:{settings.gpsd_port}"
        self._layout = FeatureLayout(settings, features, _FEATURES, "gpsd")
        self._needed = set(self._layout.names) & _FEATURES.keys() - set(map(fold, settings.columns))
        self._changed = threading.Condition()
        self._closing, self._tried = threading.Event(), threading.Event()
        self._connected = False
        self._trouble = "it does not answer. Check positions.gpsd_host and positions.gpsd_port"
        self._fix: Fix | None = None
        self._fixed_at = 0.0
        self._columns: dict[str, float] = {}
        self._stamp: Any = None
        self._device: Any = None
        self._last: tuple[int, Fix] | None = None
        self._thread = threading.Thread(target=self._follow, name="gpsd", daemon=True)
        self._thread.start()
        self._tried.wait(_CONNECT_S + 1)
        if not self._connected:
            self.close()
            raise RunError(f"Cannot reach {self._name}: {self._trouble}.")

    def locate(self, trial: int) -> Fix:
        if self._last is None or self._last[0] != trial:
            with self._changed:
                fix = self._changed.wait_for(self._fresh_fix, self._settings.fix_timeout_s)
                if fix is None:
                    raise RunError(
                        f"No position from {self._name} within {self._settings.fix_timeout_s:g} s: "
                        f"{self._trouble}. positions.fix_timeout_s sets the wait."
                    )
                self._last = (trial, self._aged(fix, time.monotonic() - self._fixed_at))
        return self._last[1]

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CONNECT_S)

    def _aged(self, fix: Fix, age_s: float) -> Fix:
        """The fix as of now. Its time is the receiver's, which no change to this machine's date moves."""
        columns = self._columns
        if self._settings.extrapolate and {"speed", "track"} <= columns.keys():
            distance_m, bearing = columns["speed"] * age_s, math.radians(columns["track"])
            moved = geo.to_degrees(
                [distance_m * math.sin(bearing), distance_m * math.cos(bearing)], fix.position
            )
            fix = self._layout.fix(tuple(moved.tolist()), True, columns, columns.get("accuracy_m"))
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            return replace(fix, time_s=datetime.fromisoformat(self._stamp).timestamp() + age_s)
        return fix

    def _fresh_fix(self) -> Fix | None:
        return self._fix if time.monotonic() - self._fixed_at <= self._settings.max_fix_age_s else None

    def _follow(self) -> None:
        """gpsd is restarted when a receiver is plugged in again, so a lost connection is made anew."""
        address = (self._settings.gpsd_host, self._settings.gpsd_port)
        while not self._closing.is_set():
            try:
                with socket.create_connection(address, _CONNECT_S) as connection:
                    self._trouble = "it has reported no position. Check with `cgps` that it sees a receiver"
                    self._connected = True
                    self._tried.set()
                    connection.sendall(_WATCH)
                    self._read(connection)
            except (OSError, UnicodeError) as error:
                self._trouble = (
                    f"{getattr(error, 'strerror', None) or error}. Start gpsd (gpsd -n /dev/ttyACM0), "
                    "or correct positions.gpsd_host and positions.gpsd_port"
                )
                self._tried.set()
                self._closing.wait(_RECONNECT_S)

    def _read(self, connection: socket.socket) -> None:
        connection.settimeout(_POLL_S)
        pending = b""
        while not self._closing.is_set():
            try:
                data = connection.recv(_MAX_LINE_BYTES)
            except TimeoutError:
                continue
            if not data:
                raise ConnectionError("it closed the connection")
            *lines, pending = (pending[:_MAX_LINE_BYTES] + data).split(b"\n")
            for line in lines:
                report = None
                with contextlib.suppress(ValueError, RecursionError):
                    report = json.loads(line)
                if isinstance(report, dict) and report.get("class") == "TPV":
                    with self._changed:
                        self._take(report)
                        self._changed.notify_all()

    def _take(self, report: dict[str, Any]) -> None:
        latitude, longitude = _number(report, "lat"), _number(report, "lon")
        columns = {n: value for n, keys in _FEATURES.items() if (value := _number(report, *keys)) is not None}
        if (accuracy_m := _accuracy_m(report)) is not None:
            columns["accuracy_m"] = accuracy_m
        if (_number(report, "mode") or 0) < 2:
            trouble = "the receiver has no fix. Give its antenna a view of the sky"
        elif latitude is None or longitude is None:
            return  # gpsd may spread one fix over several reports
        elif (latitude, longitude) == (0, 0) or abs(latitude) > 90 or abs(longitude) > 180:
            trouble = f"the receiver reports {latitude:g},{longitude:g}, which is no fix. Check its antenna"
        elif missing := self._needed - columns.keys():
            self._trouble = f"its reports have no `{min(missing)}`, which is needed as a feature"
            return
        else:
            # A receiver that has hung repeats its last fix, with the same time.
            if report.get("time") is None or report["time"] != self._stamp:
                self._fix = self._layout.fix((latitude, longitude), True, columns, columns.get("accuracy_m"))
                self._fixed_at, self._stamp = time.monotonic(), report.get("time")
                self._columns = columns
                self._device = report.get("device")
            self._trouble = (
                f"its last fix is older than positions.max_fix_age_s ({self._settings.max_fix_age_s:g} s). "
                "Check the receiver's cable"
            )
            return
        if self._fix is None or report.get("device") == self._device:
            self._fix, self._trouble = None, trouble


def _accuracy_m(report: dict[str, Any]) -> float | None:
    """The standard deviation of a coordinate. gpsd aims at 95% bounds, for each axis or for a circle."""
    east_m, north_m, radius_m = (_number(report, key) for key in ("epx", "epy", "eph"))
    if east_m is not None and north_m is not None:
        return math.sqrt((east_m * east_m + north_m * north_m) / 2) / 1.96
    return None if radius_m is None else radius_m / 2.45


def _number(report: dict[str, Any], *keys: str) -> float | None:
    values = (report.get(key) for key in keys)
    return next((float(v) for v in values if isinstance(v, int | float) and abs(v) < 1e12), None)
