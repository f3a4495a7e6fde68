"""The prior that a pipeline asks for."""

from hil.config.array import ENDS, ArraySettings
from hil.config.pipeline import Pipeline
from hil.errors import InputError
from hil.prior.adaptation.adapting import AdaptingPrior
from hil.prior.base import Prior
from hil.prior.inputs import POSITION
from hil.prior.known import TablePrior
from hil.prior.model import Model, load_model
from hil.prior.predictors.predicted import PredictorData, PredictorPrior
from hil.prior.trained import ModelPrior


def open_prior(pipeline: Pipeline, model: Model | None = None, data: PredictorData | None = None) -> Prior:
    """A new prior, to be closed after use. `model` stands in for the file that `prior.model` names."""
    frozen = _frozen(pipeline, model, data)
    adaptation = pipeline.prior.adaptation
    if adaptation.method == "off":
        return frozen
    return AdaptingPrior(
        frozen,
        adaptation,
        seed=pipeline.seed,
        snr_spread_db=pipeline.snr_spread_db,
        coherent=pipeline.waveform.coherent,
        order=pipeline.codebook().places.ravel(),
        subcarriers=pipeline.waveform.subcarriers,
    )


def _frozen(
    pipeline: Pipeline, model: Model | None, data: PredictorData | None
) -> ModelPrior | TablePrior | PredictorPrior:
    settings = pipeline.prior
    if model is None and settings.model is not None:
        model = load_model(settings.model)
    if model is not None:
        _check_fit(model, pipeline)
    if settings.predictor:
        return PredictorPrior(pipeline, model, data)
    if model is not None:
        if model.training.epochs == 0:
            raise InputError(
                f"{settings.model or 'The model'} holds power profiles for a predictor, and no network. "
                "Give that predictor too, with --predictor."
            )
        return ModelPrior(model, settings.threshold)
    if settings.table is None:
        raise InputError(
            "There is no prior. Train one with `hil train DATASET --out MODEL` and give it with --model "
            "or prior.model, give your own with --predictor, or list known priors under prior.table."
        )
    if settings.features != (POSITION,):
        raise InputError(
            f"prior.features is {', '.join(settings.features)}, but prior.table is looked up by position "
            "alone. Remove prior.features, or train a model on these features."
        )
    return TablePrior(settings.table, pipeline.codebook().beams, settings.threshold or 0.0)


def _check_fit(model: Model, pipeline: Pipeline) -> None:
    name = pipeline.prior.model or "The model"
    if mismatch := array_mismatch(model, pipeline):
        raise InputError(f"{name} was trained for {mismatch}")
    if model.features != pipeline.prior.features:
        raise InputError(
            f"{name} was trained on {', '.join(model.features)}, but prior.features is "
            f"{', '.join(pipeline.prior.features)}. Remove prior.features, or train with "
            f"`--features {','.join(pipeline.prior.features)}`."
        )


def array_mismatch(model: Model, pipeline: Pipeline) -> str | None:
    """What else the model was trained for, and what to do, if its beams are not the pipeline's."""
    for end in ENDS:
        trained, wanted = getattr(model, end), getattr(pipeline, end)
        if trained is None and wanted is None:
            continue
        if trained is None or wanted is None:
            then, now = ("one antenna", "an array") if trained is None else ("an array", "one antenna")
            return (
                f"{then} at the UE, and this run has {now}. Train a model with this run's ue_array, or let "
                "hil train one: --set prior.model=null."
            )
        if trained.file or wanted.file:
            had, has = model.codebook_at(end), wanted.codebook()
            if had.fingerprint == has.fingerprint:
                continue
            if (
                trained.file == wanted.file
                and model.beam_data[end].fingerprint != wanted.beam_data().fingerprint
            ):
                return f"another codebook: {wanted.file} has changed since. Restore it, or train again."
            return (
                f"another codebook in `{end}`: it has {had.description} ({had.fingerprint[:8]}), and this "
                f"run has {has.description} ({has.fingerprint[:8]}). Use the model's, train one with this "
                f"run's `{end}` keys, or let hil train one: --set prior.model=null."
            )
        if keys := [k for k in ArraySettings.model_fields if getattr(trained, k) != getattr(wanted, k)]:
            old, new = ([f"{end}.{key}={getattr(array, key)}" for key in keys] for array in (trained, wanted))
            return (
                f"another array: it has {', '.join(old)}, and this run has {', '.join(new)}. Use the model's "
                "values, or train one for this array: `hil train DATASET --out MODEL --set "
                f"{' --set '.join(new)}`."
            )
    return None
