import base64
from html.parser import HTMLParser
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.report import style
from hil.report.page import write_report
from tests.report.folders import result, run, sweep, trial, unscored


@pytest.fixture(autouse=True)
def _coarse(monkeypatch):
    monkeypatch.setitem(style._SETTINGS, "savefig.dpi", 40)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.figures = sorted(file.stem for file in Path(path).parent.glob("figures/*.png"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_command_reports_on_a_real_run_and_a_real_sweep(hil):
    summary = hil.json("run", "four-locations", "--trials", 60, "--in-process", "--out", "r")
    flags = ["--policies", "prior-aware", "--snr-db=-14,-12", "--trials", 200, "--workers", 1]
    hil("sweep", "four-locations", *flags, "--out", "s")
    written = hil.json("report", "r", "s")
    page = Page(written["page"])
    assert Path(written["page"]).parent.parent == hil.folder / "reports"
    assert f"{summary['mean_gain']:.4f} ({summary['mean_gain_ci'][0]:.4f} to" in page.text
    assert {"1-r-map", "1-r-alignment", "1-r-latency", "side-by-side-gain-by-snr_db"} < set(page.figures)
    assert {"2-s-miss-by-snr_db", "2-s-selection-by-snr_db"} < set(page.figures)
    files = {
        suffix: [Path(f).read_bytes() for f in written["figures"] if f.endswith(suffix)] for suffix in "gf"
    }
    embedded = [link.removeprefix("data:image/png;base64,") for link in page.links if link[0] != "#"]
    assert sorted(map(base64.b64decode, embedded)) == sorted(files["g"])
    assert len(files["f"]) == len(files["g"])
    assert all(pdf.startswith(b"%PDF") and b"/Type3" not in pdf for pdf in files["f"])


def test_users_text_stays_text(tmp_path):
    text = '"><script>$\\x{$</script><i>'
    failed = [trial(0, failure=text, beam=None, best_beam=None, gain=None, miss=None)]
    run(
        tmp_path / "in" / '"><i>$_$',
        failed,
        name=text,
        notes=text,
        status="failed",
        message=text,
        policy=text,
    )
    rows = [result(text, against=text, variant=text)]
    sweep(tmp_path / "in" / "s", rows, name=text, notes=text, source=text, warnings=(text,), backend=text)
    page = Page(write_report([tmp_path / "in"], tmp_path / "out"))
    assert not page.tags & {"script", "i"}
    assert page.text.count(text) >= 12
    assert all(name.replace("-", "").replace("_", "").isalnum() for name in page.figures)


@pytest.mark.parametrize(
    ("rows", "status", "words", "figures"),
    [
        ([], "running", "was killed after 0 of 1,000 trials", []),
        (
            [trial(0)],
            "interrupted",
            "was interrupted after 1 of",
            ["alignment", "latency", "loss-distribution", "map"],
        ),
        ([unscored(0), unscored(1)], "done", "2 of 2 trials are unscored", ["alignment", "latency", "map"]),
        ([type(trial(0))(0, "late-burst")], "failed", "1 of 1 trials failed", []),
    ],
)
def test_runs_that_went_badly_say_so(tmp_path, rows, status, words, figures):
    page = Page(write_report([run(tmp_path / "r", rows, status=status)], tmp_path / "out"))
    assert words in page.text
    assert page.figures == [f"1-r-{name}" for name in figures]
    assert "nan" not in page.text.lower().split()


def test_a_virtual_radio_is_never_called_hardware(tmp_path):
    run(tmp_path / "a" / "r", [], backend="soapy", virtual=True)
    sweep(tmp_path / "b" / "r", [], backend="soapy", virtual=True, complete=False)
    page = Page(write_report([tmp_path / "a", tmp_path / "b" / "r" / "sweep.json"], tmp_path / "out"))
    assert "a/r (virtual radio)" in page.text
    assert "b/r (virtual radio)" in page.text
    assert "incomplete" in page.text
    assert "hardware" not in page.text


def test_nothing_is_overwritten_and_a_failure_leaves_nothing(tmp_path):
    folder = run(tmp_path / "r", [trial(0, x=None, plan_ms=None)])
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with pytest.raises(InputError, match="never overwritten"):
        write_report([folder], folder)
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
    for folders, keys, message in [
        ([folder, tmp_path / "typo"], {}, "typo is neither a run nor a sweep: it does not exist"),
        ([folder / "pipeline.yaml"], {}, "holds no run.sqlite"),
        ([folder], {"trial": 5}, "no trial 5"),
        ([], {}, "nothing to report"),
    ]:
        with pytest.raises(InputError, match=message):
            write_report(folders, tmp_path / "out", **keys)
        assert not (tmp_path / "out").exists()
