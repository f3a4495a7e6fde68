"""`make sionna`: the tests of test_sionna.py against Sionna RT itself, and the example."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.datasets.test_sionna import *  # noqa: F403

EXAMPLE = Path(__file__).parents[2] / "examples/sionna_drive.py"


@pytest.fixture
def rt():
    from sionna import rt

    return rt


def test_the_example_tracks_the_car(tmp_path):
    command = [sys.executable, EXAMPLE, tmp_path / "canyon", "--drives", "10"]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    print(output)
    rates = {policy: float(rate) for policy, rate in re.findall(r"(\S+) +gain .* delivers (\S+)", output)}
    assert rates["track"] > rates["prior-aware"] > rates["exhaustive"]
