"""The page of a run, in headless Chromium."""

from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect

from hil.report.live.run_view import run_view
from hil.report.live.server import LiveServer
from hil.store.folder import locked
from hil.store.reader import RunStore
from hil.store.records import Launch, TrialRecord
from hil.store.writer import RunWriter
from tests.report import folders

expect.set_options(timeout=60_000)
MARKUP = "<img src=x onerror=\"document.title='run'\"><script>alert(1)</script> & <b>bold</b>"


@pytest.fixture
def watch(browse, tmp_path):
    with ExitStack() as stack:

        def open_run(rows=None, width=1400, **settings):
            folder = folders.run(tmp_path / "run", rows, **settings)
            return browse(stack.enter_context(LiveServer(run_view(folder), 0)).url, width)

        yield open_run


def section(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title, exact=True))


def value(place, name):
    return place.locator("dl > div", has=getattr(place, "page", place).get_by_text(name, exact=True)).locator(
        "dd"
    )


def point_at(chart, across, down=0.5):
    area = chart.locator(".u-over").last
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def test_it_shows_the_figures_and_any_trial_that_is_clicked(watch):
    page = watch()
    trial, field = section(page, "Trial"), page.locator("#trial")
    expect(value(page, "Mean gain")).to_have_text("0.750")
    expect(value(page, "Median latency")).to_have_text("21.00 ms")
    expect(field).to_have_value("39")
    expect(value(trial, "best")).to_have_text("1")

    page.mouse.click(*point_at(section(page, "Gain"), 10.5 / 40))
    expect(field).to_have_value("10")
    expect(value(trial, "gain")).to_have_text("1.00")
    # Beam 2 of 8 has an average of 0.3j, and half the best beam's -10 dB.
    page.mouse.move(*point_at(trial, 2.7 / 8.4))
    expect(trial.locator(".u-value")).to_have_text(["2", "\u221213.0", "\u221213.0", "\u221210.5"])

    # The map has odd trials at x = 1 m, right of its middle, and takes the latest of those.
    x, y = point_at(section(page, "UE on the map"), 0.5)
    metre = (point_at(section(page, "UE on the map"), 0.5, 1)[1] - y) / 1.1
    page.mouse.click(x - metre / 2, y)
    expect(field).to_have_value("38")
    page.get_by_label("Previous trial").click()
    expect(field).to_have_value("37")
    page.reload()
    expect(field).to_have_value("37")
    field.fill("5000")
    field.press("Enter")
    expect(field).to_have_value("39")


def test_dragging_zooms_in_on_a_stretch(watch):
    late = {"gain": 0.2, "periods": 3, "spectral_efficiency": 1.0, "availability": 0.0}
    prompt = {"gain": 1.0, "periods": 1, "spectral_efficiency": 2.0, "availability": 1.0}
    page = watch([folders.trial(number, **(late if number < 20 else prompt)) for number in range(40)])
    expect(value(page, "Mean gain")).to_have_text("0.600")
    expect(value(page, "Bit/s/Hz")).to_have_text("1.250")
    expect(value(page, "Availability")).to_have_text("0.250")
    page.mouse.move(*point_at(section(page, "SNR"), 0.05))
    page.mouse.down()
    page.mouse.move(*point_at(section(page, "SNR"), 0.4), steps=4)
    page.mouse.up()
    expect(value(page, "Mean gain")).to_have_text("0.200")
    expect(page.locator("#trial")).to_have_value("39")
    page.get_by_role("button", name="Whole run").click()
    expect(value(page, "Mean gain")).to_have_text("0.600")


def test_it_follows_a_run_from_before_its_start_to_its_end(browse, tmp_path):
    folder = tmp_path / "run"
    with LiveServer(run_view(folder), 0) as server:
        page = browse(server.url)
        expect(page.locator("#status")).to_have_text("starting")
        folders.run(folder, [], trials=30, status="interrupted")
        with RunStore(folder) as store:
            setup, launch = store.setup, Launch("", {})
        with locked(folder), closing(RunWriter(folder, setup, launch)) as writer:
            expect(value(page, "Trials")).to_have_text("0 of 30")
            for number in range(20):
                writer.add(folders.trial(number, locked=False), folders.DETAIL)
            launch.lost, launch.faults = {"frontend": "It does not answer."}, {"late-burst": 3}
            writer.save_launch()
            expect(page.locator("#trial")).to_have_value("19")
            expect(page.locator("#notices")).to_contain_text("the signal in 20 of the last 20 trials")
            expect(value(page, "Front end")).to_contain_text("not answering")
            expect(value(page, "UE")).to_have_text("answering")
            expect(value(page, "late-burst")).to_have_text("3")
        expect(page.locator("#status")).to_have_text("killed")
    expect(page.locator("#connection")).to_contain_text(f"hil watch {folder}")
    expect(value(page, "Trials")).to_have_text("20 of 30")


def test_failed_and_unscored_trials_count_in_no_figure(watch):
    rows = [folders.trial(0), TrialRecord(1, "overflow", retries=2), folders.unscored(2), folders.trial(3)]
    page = watch([*rows, folders.unscored(4)])
    expect(value(page, "Mean gain")).to_have_text("0.750")
    expect(value(page, "Failed")).to_have_text("1")
    expect(page.get_by_text("2 trials are unscored")).to_be_visible()
    expect(value(section(page, "Trial"), "gain")).to_have_text("unscored")
    section(page, "Faults").get_by_role("button", name="1").click()
    expect(value(section(page, "Trial"), "failed")).to_have_text("overflow")


@pytest.mark.parametrize("nowhere", [None, 0.0])
def test_a_run_with_no_score_and_no_position_says_so(watch, nowhere):
    page = watch([folders.unscored(number)._replace(x=nowhere, y=nowhere) for number in range(5)])
    expect(section(page, "UE on the map")).to_contain_text("no positions")
    expect(value(page, "Mean gain")).to_have_text("\u2013")
    expect(value(section(page, "Trial"), "held")).to_have_text("2")
    expect(page.get_by_text("x, y")).to_have_count(0)


def test_latitude_and_longitude_are_mapped_in_metres_east_and_north(watch):
    places = [(60.0, 179.9995), (60.001, -179.9995)]
    page = watch([folders.trial(n, x=lat, y=lon, geographic=True) for n, (lat, lon) in enumerate(places)])
    expect(value(page, "lat, lon")).to_have_text("60.001000, \u2212179.999500")
    drawn = page.evaluate("fetch('api/history').then(answer => answer.json())")["map"]
    assert drawn["places"] == [[0, 0], pytest.approx([55.8, 111.4], abs=0.1)]  # WGS 84 at 60 degrees


def test_a_pair_is_named_by_both_its_beams(watch):
    # Of 8 beams at the base station, number 21 is its beam 5 with the UE's beam 2.
    page = watch([folders.trial(0, beam=21)], ue_array={"elements": 32})
    trial = section(page, "Trial")
    expect(value(trial, "held")).to_have_text("5/2")
    expect(value(trial, "best")).to_have_text("2/0")
    expect(trial).to_contain_text("Only likely, probed and strong")


def test_a_user_s_text_stays_text_and_fits_a_narrow_window(watch):
    rows = [folders.trial(0), TrialRecord(1, MARKUP)]
    page = watch(rows, 360, name=MARKUP + "W" * 90, policy=MARKUP, status="failed", message=MARKUP)
    expect(value(section(page, "Trial"), "failed")).to_have_text(MARKUP)
    for place in ("#title", "#subtitle", "#notices"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(section(page, "Faults")).to_contain_text(MARKUP)
    assert page.locator("body img, body script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
