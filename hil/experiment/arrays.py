"""How the arrays of a profile, a model and a dataset fill in those of a pipeline."""

from pathlib import Path

from hil.config.array import ENDS, ArraySettings, End
from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.errors import InputError
from hil.files.cache import user_cache
from hil.prior.model import Model
from hil.radio.world import scenario_dataset

_OF_THE_BEAMS = {"codebook", "patterns", "oversampling"}


def with_array(pipeline: Pipeline, end: End, source: ArraySettings | None, *, defaults: bool) -> Pipeline:
    """Sets the keys of that array which are still unset. With `defaults`, those of `source` count too."""
    own: ArraySettings | None = getattr(pipeline, end)
    if source is None or (own is None and end in pipeline.model_fields_set):
        return pipeline
    stated = {} if own is None else own.model_dump(exclude_unset=True)
    offered = source.model_dump(exclude_unset=not defaults)
    if stated.keys() & {"codebook", "patterns"}:
        offered = {key: value for key, value in offered.items() if key not in _OF_THE_BEAMS}
    if own is None:
        return revise(pipeline, {end: offered})
    return revise(pipeline, {f"{end}.{key}": value for key, value in offered.items() if key not in stated})


def with_arrays_of_data(pipeline: Pipeline) -> Pipeline:
    """With the arrays that a dataset dictates where the pipeline leaves them open, as a model would."""
    if not pipeline.scenario.path or (pipeline.array.sized and not pipeline.ue_array):
        return pipeline
    data = scenario_dataset(pipeline)
    array = data.array or revise(pipeline.array, {"elements": data.beams})
    return pipeline.model_copy(update={"array": array, "ue_array": data.ue_array or pipeline.ue_array})


def with_arrays_of(pipeline: Pipeline, model: Model) -> Pipeline:
    """A model brings its own copy of a codebook, for a host that lacks the file."""
    for end in ENDS:
        own, trained = getattr(pipeline, end), getattr(model, end)
        if own and own.file and not (trained and trained.file):
            continue  # the model is refused later, and its size says nothing about the file
        if trained and trained.file and not (own and own.file) and not Path(trained.file).exists():
            data = model.beam_data[end]
            copy = (user_cache() / "beams" / f"{data.fingerprint}.npz").absolute()
            try:
                data.save(copy)
            except InputError:
                if not copy.exists():
                    raise
            trained = trained.with_file(copy)
        pipeline = with_array(pipeline, end, trained, defaults=True)
    return pipeline
