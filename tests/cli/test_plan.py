import json

import pytest
from typer.testing import CliRunner

from hil.cli.main import build_app
from hil.errors import InputError

PAPER = ["--prior", "0.7,0.1,0.1,0.1", "--snr-db=-12", "--budget", "256"]


def plan(*words):
    return CliRunner().invoke(build_app("plan"), ["plan", *words], catch_exceptions=False).stdout


def test_json_holds_the_plan_and_imports_stay_light(hil):
    done = hil("plan", *PAPER, "--size", 4, "--json", env={"PYTHONPROFILEIMPORTTIME": "1"})
    result = json.loads(done.stdout)
    assert (result["beams"], result["repetitions"]) == ([0, 1, 2, 3], [51, 69, 68, 68])
    assert (result["miss_bound"], result["miss_exact"]) == pytest.approx((0.20413, 0.14361), abs=6e-6)
    assert "numpy" in done.stderr
    assert "scipy" not in done.stderr
    assert "hil.config" not in done.stderr


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (PAPER, "stops at size 3: the bound rises from 0.16259 to 0.20413 at size 4"),
        ([*PAPER, "--size", "2"], "fixed at 2"),
        ([*PAPER, "--compress"], "254 of the 256 pilots"),
        (["--prior", "0.5,0.5,0", "--snr-db=0"], "size 2: no other beam has any prior"),
        (["--prior", "0.3,0.3,0.4", "--snr-db=30", "--budget=2"], "size 2: each candidate needs a pilot"),
        (["--prior", "0.5,0.3"], "other 0.2 counts as missed"),
        (["--prior", ",".join(["0.05"] * 20), "--snr-db=10"], "13 13 13 13 13 13 ... 12"),
    ],
)
def test_the_text_explains_the_plan(words, phrase):
    assert phrase in plan(*words)


@pytest.mark.parametrize("text", ["[0.25, 0.75]", "0.25 0.75", "0,25;0,75", " .25, 7.5e-1,"])
def test_priors_as_people_paste_them(text):
    assert plan("--prior", text, "--json") == plan("--prior", "0.25,0.75", "--json")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--prior", ""], "is empty"),
        (["--prior", "0.5,,0.5"], "'' for beam 1"),
        (["--prior", "70,30"], "beam 0 is 70.*percentages"),
        (["--prior", "0.5,-0.1"], "beam 1 is -0.1"),
        (["--prior", "nan,0.5"], "beam 0 is nan"),
        (["--prior", "0.7,0.7"], "sums to 1.4"),
        (["--prior", "0,0"], "0 for every beam"),
        ([*PAPER, "--snr-db=nan"], "SNR is nan"),
        ([*PAPER, "--budget=0"], "budget is 0"),
        ([*PAPER, "--budget=99999999999999999999"], "from 1 to 1,048,576"),
        ([*PAPER, "--size=0"], "size is 0"),
        ([*PAPER, "--size=5"], "this one has 4"),
        ([*PAPER, "--size=4", "--budget=3"], "budget is 3"),
        ([*PAPER, "--allocator=best"], "water-filling or two-beam"),
        ([*PAPER, "--allocator=two-beam", "--size=3"], "size of 2, not 3"),
    ],
)
def test_bad_input_names_the_fault(words, message):
    with pytest.raises(InputError, match=message):
        plan(*words)


def test_a_codebook_bounds_the_prior_and_says_how_far_the_beams_overlap(tmp_path):
    (tmp_path / "w.csv").write_text("phase_0,phase_1\n0,0\n0,180\n0,90\n")
    own = ["--size", "2", "--json", "--set", f"array.codebook={tmp_path / 'w.csv'}"]
    assert json.loads(plan("--prior", "0.6,0.4", *own))["overlap"] == 0
    assert json.loads(plan("--prior", "0.6,0,0.4", *own))["overlap"] == 0.5
    assert json.loads(plan("--prior", "0,0.6,0,0,0,0.4", *own, "--set=ue_array.elements=2"))["names"] == [
        "1/0",
        "2/1",
    ]
    with pytest.raises(InputError, match=r"4 values.*3 beams from"):
        plan("--prior", "0.4,0.3,0.2,0.1", *own)
