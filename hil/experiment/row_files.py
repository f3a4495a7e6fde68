"""The files that the dataset's row of each trial names, for a predictor that reads them."""

from functools import cache
from typing import Any

import numpy as np

from hil.config.pipeline import Pipeline
from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.prior.predictors.loading import RowFiles
from hil.prior.predictors.predicted import FilesOf
from hil.radio.world import open_world

NO_FILES = (
    "The predictor takes `files`, and this data names none. Use an unpacked DeepSense folder as the dataset, "
    "or remove that parameter. On radios, supply what a camera sees as a feature."
)


def row_files(pipeline: Pipeline) -> FilesOf:
    """The data is read only once files are asked for. Nothing but their paths leaves the world."""

    @cache
    def world() -> Any:
        return open_world(pipeline)

    def files_of(trials: Ints, features: Floats) -> RowFiles:
        # A UE on a bench reports what no row of the dataset holds.
        if not (pipeline.scenario.path and np.array_equal(world().draw(trials).features, features)):
            raise InputError(NO_FILES)
        files: RowFiles = world().files(trials)
        if not any(files):
            raise InputError(NO_FILES)
        return files

    return files_of
