"""The model of each row of a sweep: the given one wherever it fits, or one trained for the row."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.config.prior import Location
from hil.config.sweep import NetworkName
from hil.errors import HilWarning, InputError
from hil.experiment.arrays import with_arrays_of_data
from hil.experiment.model_cache import model_for, network_for
from hil.experiment.policy import class_of, open_policy
from hil.experiment.provenance import data_name, is_shipped_model, learnt_from
from hil.experiment.resolution import resolve
from hil.files.display import Advance
from hil.policies.interface import is_shipped
from hil.prior.known import TablePrior
from hil.prior.model import load_model
from hil.prior.source import array_mismatch, open_prior
from hil.radio.world import open_world
from hil.store.reader import with_model
from hil.sweep.kept_models import KeptModels, RowModel


@dataclass(frozen=True)
class Need:
    """The rows of one variant that share their channels, and so their model."""

    key: str
    place: str
    """How a message names them, such as "elements 16, variant wide"."""
    pipeline: Pipeline
    share: float
    names_model: bool
    """Whether the variant sets `prior.model` itself."""
    policies: tuple[str, ...]


class ModelChoice:
    """With `as_released`, it chooses as 0.2.0 did, so that a sweep of that release ends as it began."""

    def __init__(self, base: Pipeline, kept: KeptModels, advance: Advance | None, as_released: bool) -> None:
        self._base, self._kept, self._advance, self._as_released = base, kept, advance, as_released
        self._load = cache(load_model)
        self._learnt_from_base = cache(lambda path: learnt_from(self._load(path), base))
        self.warnings: list[str] = []

    def settle(self, needs: Sequence[Need]) -> dict[str, tuple[Pipeline, RowModel]]:
        """Each need's pipeline with its model. No model is trained if any row is impossible."""
        trained = [need for need in needs if need.key not in self._kept.rows and self._must_train(need)]
        self._tell_of_swaps(trained)
        check = cache(lambda: _check_possible(needs))
        found: dict[str, Path] = {}
        for need in trained:
            key = repr((_training_inputs(need.pipeline), need.share))
            if key not in found:
                network = self._network(needs)
                found[key] = model_for(
                    need.pipeline, self._advance, share=need.share, network=network, before_training=check
                )
            self._kept.assign(need.key, found[key], on_demand=True)
        for need in needs:
            if need.key not in self._kept.rows and need.pipeline.prior.model:
                self._kept.assign(need.key, Path(need.pipeline.prior.model), on_demand=False)
        return {need.key: self._with_model(need) for need in needs}

    def _network(self, needs: Sequence[Need]) -> NetworkName:
        if self._as_released:
            return "paper"
        path = self._base.prior.model
        return network_for(*(need.pipeline for need in needs), beside=self._load(path) if path else None)

    def _with_model(self, need: Need) -> tuple[Pipeline, RowModel]:
        if (model := self._kept.rows.get(need.key)) is None:
            own = need.pipeline.prior.predictor
            return with_arrays_of_data(need.pipeline) if own else need.pipeline, RowModel()
        path = self._kept.path_of(model)
        if model.on_demand or (need.names_model and not self._as_released):
            return resolve(need.pipeline, model=path).pipeline, model
        return with_model(need.pipeline, path), model

    def _must_train(self, need: Need) -> bool:
        pipeline, path = need.pipeline, need.pipeline.prior.model
        if pipeline.prior.predictor:
            if need.share < 1:
                raise InputError(
                    "sweep.train_share trains a model for each row, and hil cannot train your predictor. "
                    "Remove the axis, and give each of several variants a prior.predictor."
                )
            open_prior(resolve(pipeline, model=path).pipeline if need.names_model else pipeline)
            return False
        if path is None:
            if pipeline.prior.table is not None and need.share < 1:
                raise InputError(
                    "sweep.train_share needs a trained prior, and this pipeline has a table of known ones. "
                    "Remove the axis, or sweep a pipeline such as street."
                )
            return pipeline.prior.table is None
        if self._as_released:
            changed = _released_inputs(pipeline) != _released_inputs(self._base)
            return need.share < 1 or (changed and path == self._base.prior.model)
        if need.names_model:
            if need.share < 1:
                raise InputError(
                    f"The row with {need.place} names a model of its own, {Path(path).name}, and "
                    "sweep.train_share would train another in its place. Remove one of them."
                )
            open_prior(_frozen(resolve(pipeline, model=path).pipeline))
            return False
        if need.share == 1 and _training_inputs(pipeline) == _training_inputs(self._base):
            open_prior(_frozen(pipeline), self._load(path))
            return False
        model = self._load(path)
        fits = (
            need.share == 1
            and not array_mismatch(model, pipeline)
            and model.features == pipeline.prior.features
        )
        if fits and (_data(pipeline) == _data(self._base) or not self._learnt_from_base(path)):
            return False
        if not self._learnt_from_base(path):
            raise InputError(
                f"The row with {need.place} needs another model than {Path(path).name}. That one learnt from "
                f"{model.training.source}, and a new one would learn from {data_name(pipeline)}, so the rows "
                f"would differ in their training data too. Give {model.training.source} as --dataset, give "
                "each variant a prior.model of its own, or let hil train every row: leave out --model, or "
                "--set prior.model=null."
            )
        return True

    def _tell_of_swaps(self, trained: Sequence[Need]) -> None:
        path = self._base.prior.model
        swapped = [need for need in trained if path and need.pipeline.prior.model == path]
        if path and swapped and not is_shipped_model(path):
            record = self._load(path).training
            named = list(dict.fromkeys(need.place for need in swapped))
            places = "; ".join(named[:4]) + "; ..." * (len(named) > 4)
            sources = " and ".join(dict.fromkeys(data_name(need.pipeline) for need in swapped))
            self.warnings.append(
                f"The rows with {places} do not use {Path(path).name} ({record.train_samples:,} samples of "
                f"{record.source}, epochs {record.epochs}, seed {record.seed}). Their models are trained on "
                f"{sources} (epochs {self._base.sweep.train_epochs}, seed 0). To train every row alike, "
                "leave out --model, or --set prior.model=null."
            )
            warnings.warn(self.warnings[-1], HilWarning, stacklevel=2)


def _check_possible(needs: Sequence[Need]) -> None:
    """Refuse data that does not fit a row, and a shipped policy that cannot work with its settings."""
    opened = set()
    for need in needs:
        pipeline = _frozen(need.pipeline)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", HilWarning)  # each row says these when it runs
                if not pipeline.prior.table:
                    pipeline = with_arrays_of_data(revise(pipeline, {"prior.model": None}))
                wide = any(class_of(pipeline, name).needs_wide_beams for name in need.policies)
                if (key := repr((_released_inputs(pipeline), pipeline.waveform, wide))) not in opened:
                    opened.add(key)
                    open_world(pipeline, wide=wide)
                _check_policies(pipeline, need.policies)
        except InputError as error:
            raise InputError(f"The row with {need.place}: {error}" if need.place else str(error)) from None


def _check_policies(pipeline: Pipeline, policies: Sequence[str]) -> None:
    """A user's code is not run just for this, and a policy that follows drives needs a route map."""
    blank = TablePrior([Location(position=(0, 0), beams={0: 1})], pipeline.codebook().beams)
    for name in policies:
        if is_shipped(cls := class_of(pipeline, name)) and not cls.follows_drives:
            for budget in pipeline.sweep.budget or (pipeline.budget,):
                open_policy(pipeline.model_copy(update={"budget": budget}), blank, name)


def _frozen(pipeline: Pipeline) -> Pipeline:
    return revise(pipeline, {"prior.adaptation.method": "off"})


def _data(pipeline: Pipeline) -> tuple[Any, ...]:
    of_trials = {"gps_error_m", "gps_wander_s", "change", "scenes", "motion", "speed_kmh"}
    scenario = pipeline.scenario.model_dump(exclude=of_trials)
    return pipeline.dataset.model_dump(), scenario


def _training_inputs(pipeline: Pipeline) -> tuple[Any, ...]:
    return pipeline.model_dump(include={"array", "ue_array"}), pipeline.prior.features, *_data(pipeline)


def _released_inputs(pipeline: Pipeline) -> tuple[Any, ...]:
    return *_training_inputs(pipeline), pipeline.scenario.scenes
