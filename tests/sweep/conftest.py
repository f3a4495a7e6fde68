import pytest


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, move_cache):
    """Models that tests train are shared among them, and never reach the user's cache."""
    move_cache(tmp_path_factory.getbasetemp() / "sweep-cache")
