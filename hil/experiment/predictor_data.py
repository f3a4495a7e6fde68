"""What a predictor may need of the scenario: the files of each trial's row, and the training area."""

from functools import cached_property
from typing import Any

import numpy as np

from hil.config.pipeline import Pipeline
from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.prior.inputs import Inputs
from hil.prior.predictors.loading import NO_FILES, RowFiles
from hil.radio.world import open_world, scenario_dataset, scored_dataset


class ScenarioData:
    """The data is read only once it is asked for. No channel or power leaves this class."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline

    @cached_property
    def _world(self) -> Any:
        """One whose rows name files."""
        world = open_world(self._pipeline) if self._pipeline.scenario.path else None
        if (samples := scored_dataset(world)) is None or not samples.files:
            raise InputError(NO_FILES)
        return world

    def files(self, trials: Ints, features: Floats) -> RowFiles:
        if not np.array_equal(self._world.draw(trials).features, features):
            raise InputError(NO_FILES)  # a UE on a bench reports what no row of the dataset holds
        files: RowFiles = self._world.files(trials)
        return files

    def inputs(self) -> Inputs | None:
        if self._pipeline.scenario.kind == "table":
            return None
        names = self._pipeline.prior.features
        training, _ = scenario_dataset(self._pipeline).having(names).split()
        values, widths = training.features(names), training.widths(names)
        return Inputs.fit(values, names, geographic=training.geographic, widths=widths)
