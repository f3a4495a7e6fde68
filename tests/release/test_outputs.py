"""The JSON keys, CSV columns and file names of release 0.1.0. New keys, files and last columns pass."""

import json
from pathlib import Path

import pytest

from tests.release import surface, usage

PINNED = json.loads((usage.FIXTURES / "outputs.json").read_text())


def touch(target):
    if isinstance(target, str | Path):
        Path(target).touch()


@pytest.mark.parametrize("command", PINNED)
def test_a_command_still_gives_all_that_it_gave(command, lab, monkeypatch):
    if command == "paper":  # its many figures are slow to render, and only their names count here
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: touch(path))
    assert surface.breaks(PINNED[command], usage.output_surface(command)) == []
