import contextlib
import os

import pytest

from hil.config.loading import revise
from hil.config.positions import PositionSettings
from hil.errors import HilWarning, InputError, RunError
from hil.radio.positions import open_locator, prompt, trials_covered
from hil.radio.positions.waypoints import read_waypoints

ROUTE = "Lab 2\nName;X (m);Y (m);Trials;Height\ndoor;1,5;-2;2;1,25\nskip;9;9;0;1\n\nwindow;3;4;;2\n"


@pytest.fixture
def route(tmp_path):
    def route(text=ROUTE, **keys):
        (tmp_path / "route.csv").write_text(text, encoding="utf-16")
        return PositionSettings(waypoints=str(tmp_path / "route.csv"), trials_per_waypoint=3, **keys)

    return route


@pytest.fixture
def keyboard(monkeypatch):
    """Puts a pipe or a terminal in place of standard input, and gives the end to type into."""
    with contextlib.ExitStack() as files:

        def keyboard(terminal=False):
            reading, typing = os.openpty()[::-1] if terminal else os.pipe()
            files.callback(os.close, reading)
            monkeypatch.setattr(prompt, "_STANDARD_INPUT", reading)
            return files.enter_context(open(typing, "wb", buffering=0))

        yield keyboard


def test_a_fixed_position_with_constant_features():
    settings = PositionSettings(position=(48.1, 11.5), geographic=True, columns={"Height": 2})
    with open_locator(settings, ["height", "position"]) as locator:
        fix = locator.locate(7)
    assert (fix.features.tolist(), fix.position, fix.geographic) == ([2, 48.1, 11.5], (48.1, 11.5), True)
    assert (settings.wait_s, trials_covered(settings)) == (0, None)


def test_settings_that_cannot_work():
    with pytest.raises(InputError, match="needs a file"):
        revise(PositionSettings(), {"source": "waypoints"})
    with pytest.raises(InputError, match="would ignore the waypoint file"):
        revise(PositionSettings(source="fixed"), {"waypoints": "route.csv"})
    with pytest.raises(InputError, match="swapped"):
        revise(PositionSettings(), {"geographic": True, "position": [-111.9, 33.4]})


def test_trials_walk_the_route_and_then_stop(route):
    settings = route(prompt=False)
    assert (trials_covered(settings), settings.wait_s) == (5, 0)
    with open_locator(settings, ["position", "height"]) as locator:
        features = [locator.locate(trial).features.tolist() for trial in range(5)]
        with pytest.raises(InputError, match="covers 5 trials"):
            locator.locate(5)
    assert features == 2 * [[1.5, -2, 1.25]] + 3 * [[3, 4, 2]]


@pytest.mark.parametrize(("first", "prompts"), [(0, 2), (3, 1)])
def test_one_prompt_for_each_move_also_after_resuming(route, keyboard, capsys, first, prompts):
    with keyboard() as keys:
        keys.write(b"ok\r\n" * prompts)
    with open_locator(route(), ["position"]) as locator:
        for trial in range(first, 5):
            assert locator.locate(trial).position == locator.locate(trial).position
    out, err = capsys.readouterr()
    assert (out, err.count("press Enter")) == ("", prompts)
    assert "waypoint 3 of 3, `window` (x 3 m, y 4 m)" in err


def test_no_input(route, keyboard):
    keyboard().close()
    with open_locator(route(), []) as locator, pytest.raises(RunError, match=r"positions\.prompt=false"):
        locator.locate(0)


def test_an_enter_pressed_before_the_prompt_does_not_count_and_the_wait_ends(route, keyboard):
    keys = keyboard(terminal=True)
    keys.write(b"\n")
    assert prompt.select.select([prompt._STANDARD_INPUT], [], [], 60)[0]
    with open_locator(route(prompt_timeout_s=0.1), []) as locator, pytest.raises(RunError, match="Nobody"):
        locator.locate(0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,height\n1,2,3\n,2,3", "line 3: no position"),
        ("lat,lon,height\n48,11,1\n0,0,1", "line 3: GPS fix of 0,0"),
        ("lat,lon,height\n-111.9,33.4,1", "swapped"),
        ("x,y,height,trials\n1,2,3,1.5", "line 2: `trials` is 1.5"),
        ("x,y,height\n1,2,3\n1,2,", "line 3: `height` needs a value"),
        ("x,y,height\n1,2,3\n1,2,2 m", "line 3: `height` is `2 m`"),
        ("x,y,hieght\n1,2,3", "Did you mean `hieght`"),
        ("x,y\n", "no waypoints"),
    ],
)
def test_a_bad_route_is_refused_before_any_trial(route, text, message):
    with pytest.raises(InputError, match=message), open_locator(route(text), ["position", "height"]):
        pass


WEST = [[40.5, -105.25], [40.5025, -105.2525]]
GPX = '<?xml version="1.0"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{}</gpx>'
POINTS = '<{0} lat="40.5" lon="-105.25"><name>a</name></{0}><{0} lon="-105.2525" lat="40.5025"/>'


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,N/S,lon,E/W\na,40.5,N,105.25,W\nb,40.5025,N,105.2525,W",
        "lat,lon,lat_dir,lon_dir\n40.5,105.25,north,west\n40.5025,105.2525,North,West",
        "GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude\nN,40.5,W,105.25\nN,40.5025,W,-105.2525",
        "lat,,lon,,name\n40.5,N,105.25,W,a\n40.5025,N,105.2525,W,b",
        "lat,lon,hemisphere\n40.5,105.25,W\n40.5025,105.2525,W",
        "lat,lon,hemisphere\n40.5,105.25,NW\n40.5025,105.2525,NW",
        "lat,lon,heading\n40.5,-105.25,E\n40.5025,-105.2525,W",
        "Latitude (N),Longitude (W)\n40.5,105.25\n40.5025,105.2525",
        "lat_north,lon_west\n40.5,105.25\n40.5025,105.2525",
        "lat;lon\n40,5 N;105,25 W\nN40,5025;W105,2525",
        "lat,lon\n40°30'N,105°15'W\n40°30'09\"N,105° 15' 9.0\" W",
        'name,coordinates (lat lon)\na,"40.5, -105.25"\nb,"40.5025, -105.2525"',
        GPX.format(POINTS.format("wpt")),
        GPX.format(f"<rte><name>r</name>{POINTS.format('rtept')}</rte>"),
        GPX.format(f"<trk><trkseg>{POINTS.format('trkpt')}</trkseg></trk>"),
    ],
)
def test_hemispheres_and_gpx(route, text):
    position = read_waypoints(route(text)).position
    assert position.geographic
    assert position.values.tolist() == [pytest.approx(row, abs=1e-12) for row in WEST]


def test_x_and_y_in_degrees_or_centimetres(route):
    with pytest.warns(HilWarning, match="look like degrees"):
        assert read_waypoints(route("X,Y\n-105.25,40.5\n-105.2525,40.5025")).position.values.tolist() == WEST
    assert read_waypoints(route("x (cm),y (cm)\n110,-250")).position.values.tolist() == [[1.1, -2.5]]


@pytest.mark.parametrize(
    "name",
    [
        "Num Trials",
        "n_trials",
        "# of trials",
        "trial_count",
        "nTrials",
        "Repeats",
        "reps",
        "count",
        "Trials per point",
        "runs",
        "samples",
        "No. of measurements",
    ],
)
def test_a_count_of_trials_under_any_name(route, name):
    assert trials_covered(route(f"x,y,{name}\n1,2,50\n2,3,20")) == 70


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon,E/W\n40,-105,E", "line 2: `lon` is negative"),
        ("lat,lon,E/W\n40,105,W\n40,105,Q", "line 3: `e/w` is `Q`"),
        ("lat,lon\n40 W,105 N", "line 2: `lat` is `40 W`"),
        ("x,y,trails\n1,2,3", "is `trails` the number of trials"),
        ("name,floor\na,b", "has the columns `name`, `floor`, but no position"),
        (GPX.format(""), "no waypoint, route or track"),
        (GPX.format("<wpt"), "not a GPX file"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]>' + GPX.format("&a;").split("\n")[1], "not a GPX file"),
    ],
)
def test_doubtful_waypoints_are_refused(route, text, message):
    with pytest.raises(InputError, match=message):
        read_waypoints(route(text))


def test_waypoints_give_drives_times_and_accuracy(route):
    text = "x,y,Drive,time (ms),accuracy (m),trials\n0,0,out,0,2,1\n1,0,out,250,,1\n1,0,back,900,0.5,1\n"
    with open_locator(route(text, prompt=False), ["position"]) as locator:
        found = [(fix.drive, fix.time_s, fix.accuracy_m) for fix in map(locator.locate, range(3))]
    assert found == [(0, 0, 2), (0, 0.25, None), (1, 0.9, 0.5)]


def accuracies(settings):
    with open_locator(settings, ["position"]) as locator:
        return [locator.locate(trial).accuracy_m for trial in (0, 3, 6)]


@pytest.mark.parametrize(
    ("head", "cells"),
    [
        ("accuracy_m", ("1.5 m", "", "0.3m")),
        ("Accuracy", ("±1.5", "n/a", "+/- 30 cm")),
        ("accuracy_m\nm;m;m", ("1,5", "", "0,3")),
        ("accuracy\nm;m;cm", ("150", "", "30")),
        ("Horizontal accuracy [mm]", ("1500", "-1", "0.3 metres")),
        ("horizontalAccuracy", ("1.5", "", "0.3")),
    ],
)
def test_an_accuracy_is_read_in_its_unit(route, head, cells):
    text = f"x;y;{head}\n" + "".join(f"{row};1;{cell}\n" for row, cell in enumerate(cells))
    assert accuracies(route(text, prompt=False)) == [1.5, None, 0.3]
    assert accuracies(route(text, prompt=False, columns={"accuracy_m": 4})) == [1.5, 4, 0.3]


@pytest.mark.parametrize(
    ("head", "cell", "words"),
    [
        ("accuracy", "good", "line 3: `accuracy` is `good`"),
        ("accuracy", "2 dB", "line 3: `accuracy` is in `dB`"),
        ("accuracy (deg)", "2", "is in `deg`"),
    ],
)
def test_an_accuracy_that_cannot_be_read_is_named(route, head, cell, words):
    with pytest.warns(HilWarning, match=words):
        assert accuracies(route(f"x,y,{head}\n0,1,1\n1,1,{cell}\n2,1,1\n", prompt=False)) == [None] * 3
