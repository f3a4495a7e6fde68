"""No shell expands the `~` in `--out=~/name`."""

import re

import pytest

from hil.errors import InputError
from tests.release.usage import hil


@pytest.mark.parametrize(
    "command",
    [
        "run four-locations --trials 1 --in-process",
        "sweep four-locations --trials 1 --workers 1",
        "collect --trials 1 --in-process",
        "calibrate --profile usrp-digital --virtual",
    ],
)
def test_out_lies_in_the_home_folder(command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (taken := tmp_path / "taken.csv").touch()
    with pytest.raises(InputError, match=re.escape(f"{taken} already exists")):
        hil(f"{command} --out=~/taken.csv")
