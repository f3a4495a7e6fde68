"""Large test channels are kept on disk, and are the same as in memory."""

import mmap

import numpy as np
import pytest

from hil.config.array import ArraySettings
from hil.datasets.checks import cleaning
from hil.datasets.load import load_dataset
from hil.files.spill import take_rows
from tests.datasets.test_deepmimo import write_scene


@pytest.mark.parametrize("form", ["rays", "npz"])
def test_spilled_channels_equal_those_in_memory(tmp_path, monkeypatch, form):
    for scene in range(10):
        write_scene(tmp_path / f"scene_{scene}", scene)
    path, options = tmp_path, {"array": ArraySettings(elements=8), "frequencies_hz": (-1e6, 0.0, 1e6)}
    if form == "npz":
        whole, path = load_dataset(path, **options), tmp_path / "whole.npz"
        whole.channels[-3] = 0
        np.savez(path, positions=whole.positions, scene=whole.scenes, channels=whole.channels)
    held = load_dataset(path, only="test", **options)
    monkeypatch.setattr(cleaning, "_HELD_VALUES", 10 * 8 * 3)
    spilled = load_dataset(path, only="test", **options)
    assert isinstance(spilled.channels.base, mmap.mmap)
    assert spilled.dropped == held.dropped != {}
    rows = np.array([5, 0, len(held) - 1, 5])
    np.testing.assert_array_equal(take_rows(spilled.channels, rows), held.channels[rows])
    np.testing.assert_array_equal(spilled.channels, held.channels)
    np.testing.assert_array_equal(spilled.positions, held.positions)
