import numpy as np
import pytest

from tests.datasets.made_up import write_table


@pytest.fixture
def table(tmp_path):
    return lambda columns, **dialect: write_table(tmp_path / "d.csv", columns, **dialect)


@pytest.fixture
def npz(tmp_path):
    def npz(**arrays):
        np.savez(tmp_path / "d.npz", **arrays)
        return tmp_path / "d.npz"

    return npz
