"""One small drive test, whose right values are known, to be written in many ways."""

import csv
import warnings

import numpy as np

from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.datasets.load import load_dataset

_RNG = np.random.default_rng(7)
ROWS, BEAMS = 48, 8
SCENES = np.arange(ROWS) // 12
XY = np.round(
    np.c_[np.tile(np.linspace(-24, 20, 12), 4), np.full(ROWS, 9.0)] + _RNG.normal(0, 0.7, (ROWS, 2)), 2
)
LAT_LON = np.round(np.array([47.37, -0.54]) + XY[:, ::-1] * [9e-6, 1.3e-5], 8)
SINES = XY[:, 0] / np.hypot(*XY.T)
CHANNELS = 1e-3 * np.exp(1j * np.pi * SINES[:, None] * np.arange(BEAMS))
LEVELS_DB = np.round(10 * np.log10(abs(np.fft.fft(CHANNELS.conj(), norm="ortho")) ** 2 + 2e-8), 2)
POWERS = 10 ** (LEVELS_DB / 10)
BEST = LEVELS_DB.argmax(axis=1)
PLACED = {"scene": SCENES, "x": XY[:, 0], "y": XY[:, 1]}


def wide(pattern="power_db_{}", values=LEVELS_DB, ids=range(BEAMS)):
    return {pattern.format(beam): column for beam, column in zip(ids, values.T, strict=True)}


def write_table(path, columns, **dialect):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, **dialect)
        writer.writerow(columns)
        rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
        writer.writerows(["" if cell != cell else cell for cell in row] for row in rows)
    return path


def load(path, *, only=None, frequencies_hz=(0.0,), elements=None, **settings):
    """`columns_x="a"` stands for `dataset.columns.x=a`."""
    keys = {f"dataset.{key.replace('columns_', 'columns.')}": value for key, value in settings.items()}
    pipeline = revise(Pipeline(), keys | ({"array.elements": elements} if elements else {}))
    return load_dataset(
        path, array=pipeline.array, settings=pipeline.dataset, only=only, frequencies_hz=frequencies_hz
    )


def load_quietly(path, **settings):
    with warnings.catch_warnings(action="ignore"):
        return load(path, **settings)


def assert_right(dataset, positions=XY, powers=POWERS):
    np.testing.assert_allclose(dataset.positions, positions, rtol=1e-12)
    np.testing.assert_array_equal(dataset.scenes, SCENES)
    np.testing.assert_array_equal(dataset.best_beams(dataset.array.codebook()), BEST)
    assert dataset.geographic == (positions is LAT_LON)
    if dataset.powers is not None and powers is not None:
        np.testing.assert_allclose(dataset.powers, powers, rtol=1e-9)
