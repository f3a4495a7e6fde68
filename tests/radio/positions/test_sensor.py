"""A user's class that supplies features with each position."""

import pytest
from pydantic import ValidationError

from hil.config.positions import PositionSettings
from hil.errors import AttemptError, InputError, RunError
from hil.radio.positions import open_locator

CAMERA = """
import pathlib, threading
import numpy as np

class Camera:
    def __init__(self, closed):
        self.closed, self.released = pathlib.Path(closed), threading.Event()

    def read(self, position):
        return {reading}

    def close(self):
        self.closed.touch()
        self.released.set()
"""


@pytest.fixture
def camera(tmp_path):
    def settings(reading, **keys):
        (tmp_path / "camera.py").write_text(CAMERA.format(reading=reading))
        own = {
            "sensor_class": f"{tmp_path}/camera.py:Camera",
            "sensor_features": {"Embedding": 6},
            "sensor_options": {"closed": str(tmp_path / "closed")},
            "sensor_timeout_s": 60,
        }
        return PositionSettings(**(own | {"position": (3, 4)} | keys))

    return settings


@pytest.mark.parametrize("reading", ["{'embedding': %s}", "%s"])
def test_its_numbers_take_their_place_among_the_features(camera, tmp_path, reading):
    settings = camera(reading % "np.outer(position, [1, 10, 100])", columns={"height": 1.5})
    with open_locator(settings, ["height", "embedding", "position"]) as locator:
        fix = locator.locate(0)
    assert (fix.features.tolist(), fix.widths) == ([1.5, 3, 30, 300, 4, 40, 400, 3, 4], (1, 6, 2))
    assert (tmp_path / "closed").exists()


@pytest.mark.parametrize(
    ("reading", "kind", "message"),
    [
        ("np.zeros((1, 5))", InputError, r"5 numbers of shape \(1, 5\) for `embedding`.* says 6"),
        ("{'image': 1}", InputError, "returned image, and no `embedding`"),
        ("'a cat'", InputError, "not an array of numbers"),
        ("[0, 0, np.nan, 0, 0, 0]", AttemptError, "nan as number 2 of `embedding`"),
        ("1 / 0", AttemptError, "line 10, with ZeroDivisionError"),
        ("None", AttemptError, "returned None"),
        ("self.released.wait()", RunError, r"within 0.05 s.*sensor_timeout_s"),
    ],
)
def test_a_bad_reading_is_named_and_the_sensor_closed(camera, tmp_path, reading, kind, message):
    settings = camera(reading, sensor_timeout_s=0.05 if kind is RunError else 60)
    with pytest.raises(kind, match=message), open_locator(settings, ["embedding"]) as locator:
        locator.locate(0)
    assert (tmp_path / "closed").exists()


def test_it_is_closed_when_a_read_that_hangs_is_interrupted(camera, tmp_path, monkeypatch):
    def interrupted(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    settings = camera("self.released.wait()")
    with open_locator(settings, ["embedding"]) as locator:
        monkeypatch.setattr("hil.radio.deadline.wait", interrupted)
        with pytest.raises(KeyboardInterrupt):
            locator.locate(0)
    assert (tmp_path / "closed").exists()


def test_it_is_left_alone_unless_a_feature_of_it_is_wanted(camera):
    with open_locator(camera("(", sensor_options={}), ["position"]) as locator:
        assert locator.locate(0).features.tolist() == [3, 4]


def test_bad_settings(camera):
    with (
        pytest.raises(InputError, match="cannot be made"),
        open_locator(camera("0", sensor_options={}), ["embedding"]),
    ):
        pass
    with pytest.raises(ValidationError, match="needs both"):
        camera("0", sensor_features={})
    with pytest.raises(ValidationError, match="another source"):
        camera("0", columns={"embedding": 1})


def test_numbered_columns_of_waypoints_are_one_feature(tmp_path):
    path = tmp_path / "route.csv"
    path.write_text("x,y,sub6_1,sub6_0\n1,2,-60,-70\n3,4,-61,-71\n")
    settings = PositionSettings(waypoints=str(path), prompt=False)
    with open_locator(settings, ["sub6", "position"]) as locator:
        assert (locator.locate(1).features.tolist(), locator.locate(1).widths) == ([-71, -61, 3, 4], (2, 2))
    path.write_text("x,y,sub6_0,sub6_1,sub6_2\n1,2,-60,,-70\n3,4,-61,,-71\n")
    with pytest.raises(InputError, match="`sub6_1` needs a value"), open_locator(settings, ["sub6"]):
        pass
