"""The prior that a pipeline asks for."""

from hil.config.array import ArraySettings
from hil.config.pipeline import Pipeline
from hil.errors import InputError
from hil.prior.adaptation.adapting import AdaptingPrior
from hil.prior.base import Prior
from hil.prior.inputs import POSITION
from hil.prior.model import Model, load_model
from hil.prior.table import TablePrior
from hil.prior.trained import ModelPrior


def open_prior(pipeline: Pipeline, model: Model | None = None) -> Prior:
    """A new prior, to be closed after use. `model` stands in for the file that `prior.model` names."""
    frozen = _frozen(pipeline, model)
    adaptation = pipeline.prior.adaptation
    if adaptation.method == "off":
        return frozen
    return AdaptingPrior(
        frozen,
        adaptation,
        seed=pipeline.seed,
        snr_spread_db=pipeline.snr_spread_db,
        coherent=pipeline.waveform.coherent,
    )


def _frozen(pipeline: Pipeline, model: Model | None) -> ModelPrior | TablePrior:
    settings = pipeline.prior
    if model is None and settings.model is not None:
        model = load_model(settings.model)
    if model is not None:
        _check_fit(model, pipeline)
        return ModelPrior(model, settings.threshold)
    if settings.table is None:
        raise InputError(
            "There is no prior. Train one with `hil train DATASET --out MODEL` and give it with --model "
            "or prior.model, or list known priors under prior.table."
        )
    if settings.features != (POSITION,):
        raise InputError(
            f"prior.features is {', '.join(settings.features)}, but prior.table is looked up by position "
            "alone. Remove prior.features, or train a model on these features."
        )
    return TablePrior(settings.table, pipeline.array.codebook().beams, settings.threshold or 0.0)


def _check_fit(model: Model, pipeline: Pipeline) -> None:
    name = pipeline.prior.model or "The model"
    keys = [k for k in ArraySettings.model_fields if getattr(model.array, k) != getattr(pipeline.array, k)]
    if keys:
        trained, wanted = (
            [f"array.{key}={getattr(array, key)}" for key in keys] for array in (model.array, pipeline.array)
        )
        raise InputError(
            f"{name} was trained for another array: it has {', '.join(trained)}, and this run has "
            f"{', '.join(wanted)}. Use the model's values, or train one for this array: "
            f"`hil train DATASET --out MODEL --set {' --set '.join(wanted)}`."
        )
    if model.features != pipeline.prior.features:
        raise InputError(
            f"{name} was trained on {', '.join(model.features)}, but prior.features is "
            f"{', '.join(pipeline.prior.features)}. Remove prior.features, or train with "
            f"`--features {','.join(pipeline.prior.features)}`."
        )
