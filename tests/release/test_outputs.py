"""The JSON keys, CSV columns and file names of each release. New keys, files and last columns pass."""

from pathlib import Path

import pytest

from tests.release import surface, usage
from tests.release.releases import RELEASES


def touch(target):
    if isinstance(target, str | Path):
        Path(target).touch()


@pytest.mark.parametrize(
    ("release", "command"), [(each, name) for each in RELEASES for name in each.outputs], ids=str
)
def test_a_command_still_gives_all_that_it_gave(release, command, lab, monkeypatch):
    if command == "paper":  # its many figures are slow to render, and only their names count here
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: touch(path))
    today = usage.output_surface(command, release.outputs[command])
    assert surface.breaks(release.pinned("outputs")[command], today) == []
