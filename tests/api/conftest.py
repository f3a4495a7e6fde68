import pytest


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch, move_cache):
    monkeypatch.chdir(tmp_path)
    move_cache(tmp_path / "cache")
