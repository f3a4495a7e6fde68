import pytest

from hil.radio.backends import open_backend
from hil.workflows import sounding


@pytest.fixture
def benches(monkeypatch):
    """Each virtual bench that is opened. Its state stays readable after its folder has gone."""
    opened = []
    monkeypatch.setattr(
        sounding, "open_backend", lambda setup: opened.append(open_backend(setup)) or opened[-1]
    )
    return opened
