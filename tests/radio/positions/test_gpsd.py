import contextlib
import itertools
import json
import socket
import threading
import time

import pytest

from hil.config.positions import PositionSettings
from hil.errors import RunError
from hil.radio.positions import open_locator

GOOD = {"class": "TPV", "device": "/dev/ttyACM0", "mode": 3, "lat": 48.1, "lon": 11.5, "speed": 2.5}


class FakeGpsd:
    """Like gpsd, it greets a client and reports only after ?WATCH. It then repeats `report`."""

    def __init__(self):
        self.server = socket.create_server(("127.0.0.1", 0))
        self.server.settimeout(0.02)
        self.report, self.hang_up, self.closing = GOOD, False, False
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()

    def locator(self, features=("position",), **keys):
        port = self.server.getsockname()[1]
        keys = {"fix_timeout_s": 60, **keys}
        return open_locator(PositionSettings(source="gpsd", gpsd_port=port, **keys), features)

    def serve(self):
        while not self.closing:
            with contextlib.suppress(OSError), self.server.accept()[0] as client:
                client.settimeout(60)
                client.sendall(b'{"class":"VERSION","proto_major":3,"proto_minor":15}\r\n')
                command = client.recv(100).strip()
                watch = json.loads(command.removeprefix(b"?WATCH=").removesuffix(b";") or "{}")
                while watch == {"enable": True, "json": True} and not self.closing and not self.hang_up:
                    line = json.dumps({"time": str(time.monotonic_ns()), **self.report}).encode()
                    client.sendall(b'\xff not json\r\n[1]\r\n{"class":"SKY"}\r\n' + line[:20])
                    time.sleep(0.01)
                    client.sendall(line[20:] + b"\r\n")
                self.hang_up = False


@pytest.fixture
def gpsd():
    fake = FakeGpsd()
    yield fake
    fake.closing = True
    fake.thread.join()
    fake.server.close()


def eventually(locator, wanted):
    """Later trials until one gives this position, or fails with this message."""
    deadline = time.monotonic() + 60
    for trial in itertools.count(1):
        try:
            if locator.locate(trial).position == wanted:
                return
        except RunError as error:
            if isinstance(wanted, str) and wanted in str(error):
                return
        assert time.monotonic() < deadline, f"never saw {wanted}"
        time.sleep(0.005)


def test_the_fix_follows_the_receiver_but_holds_within_a_trial(gpsd):
    with gpsd.locator(["speed", "position"]) as locator:
        fix = locator.locate(0)
        assert (fix.features.tolist(), fix.geographic) == ([2.5, 48.1, 11.5], True)
        gpsd.report = GOOD | {"lat": 48.2}
        time.sleep(0.1)
        assert locator.locate(0).position == (48.1, 11.5)
        eventually(locator, (48.2, 11.5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mode": 1}, "has no fix"),
        ({"lat": 0, "lon": 0}, "reports 0,0"),
        ({"time": "2024-01-01T00:00:00Z"}, "older than"),
        ({"class": "SKY"}, "older than"),
        ({"lat": "NaN"}, "older than"),
        ({"speed": None}, "no `speed`"),
    ],
)
def test_a_lost_fix_ends_in_a_named_error_and_can_come_back(gpsd, change, message):
    with gpsd.locator(["position", "speed"], fix_timeout_s=0.1, max_fix_age_s=0.1) as locator:
        eventually(locator, (48.1, 11.5))
        gpsd.report = GOOD | change
        eventually(locator, message)
        gpsd.report = GOOD | {"lon": 11.6}
        eventually(locator, (48.1, 11.6))


def test_no_receiver(gpsd):
    gpsd.report = {"class": "DEVICES", "devices": []}
    with gpsd.locator(fix_timeout_s=0.1) as locator, pytest.raises(RunError, match="reported no position"):
        locator.locate(0)


def test_a_restarted_gpsd_is_joined_again(gpsd):
    with gpsd.locator() as locator:
        locator.locate(0)
        gpsd.hang_up = True
        while gpsd.hang_up:
            time.sleep(0.01)
        gpsd.report = GOOD | {"lat": 48.3}
        eventually(locator, (48.3, 11.5))


def test_no_gpsd():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        settings = PositionSettings(source="gpsd", gpsd_port=unused.getsockname()[1])
        with pytest.raises(RunError, match=r"Cannot reach gpsd.*Start gpsd"), open_locator(settings, []):
            pass


@pytest.mark.parametrize(
    ("errors", "accuracy_m"), [({"epx": 3.92, "epy": 3.92, "eph": 9}, 2), ({"eph": 4.9}, 2), ({}, None)]
)
def test_the_accuracy_is_one_standard_deviation(gpsd, errors, accuracy_m):
    gpsd.report = GOOD | errors
    with gpsd.locator() as locator:
        assert locator.locate(0).accuracy_m == pytest.approx(accuracy_m)


def test_a_fix_that_ages_keeps_time_and_moves_along_its_track(gpsd):
    gpsd.report = GOOD | {"time": "1970-01-02T00:00:00.000Z", "track": 90}
    with gpsd.locator(extrapolate=True, max_fix_age_s=600) as locator:
        locator.locate(0)
        time.sleep(0.05)
        fix = locator.locate(1)
    age_s = fix.time_s - 86400
    assert 0.05 <= age_s < 600
    # A degree of longitude is 74.5 km there.
    assert (fix.features - [48.1, 11.5]) * 74_500 == pytest.approx([0, 2.5 * age_s], rel=0.01, abs=1e-6)
