"""Finds or trains the model for a pipeline. Models are cached for each user, so pipelines share them."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hil.config.pipeline import Pipeline
from hil.datasets.dataset import Dataset
from hil.errors import InputError
from hil.files.atomic import check_free
from hil.files.cache import user_cache
from hil.prior.model import load_model, save_model
from hil.prior.training import train
from hil.radio.world import scenario_dataset
from hil.version import __version__


def model_for(
    pipeline: Pipeline, advance: Callable[[int, int, str], None] | None = None, *, share: float = 1.0
) -> Path:
    """A model of the pipeline's scenario, array and features, from `share` of the training scenes.

    Training needs torch, and always uses seed 0: another seed for the trials must not cost another model.
    """
    dataset = scenario_dataset(pipeline)
    path = cache_folder() / f"{_key(dataset, pipeline, share)}.model"
    if path.exists():
        try:
            load_model(path)
            return path
        except InputError:
            path.unlink(missing_ok=True)  # damaged, and it can be made again
    try:
        check_free(path)
    except InputError as error:
        raise InputError(f"{error} Set XDG_CACHE_HOME to a folder for trained models.") from None

    kind = "pairs" if pipeline.ue_array else "beams"

    def announce(done: int, total: int, note: str) -> None:
        if advance is not None:
            advance(done, total, f"epochs of a model for {dataset.beams} {kind}, trained once; {note}")

    model = train(
        dataset,
        array=pipeline.array,
        ue_array=pipeline.ue_array,
        features=pipeline.prior.features,
        epochs=pipeline.sweep.train_epochs,
        share=share,
        advance=announce,
    )
    try:
        save_model(model, path)
    except InputError:
        if not path.exists():  # otherwise another process has just trained the same model
            raise
    return path


def cache_folder() -> Path:
    return (user_cache() / "models").absolute()


def _key(dataset: Dataset, pipeline: Pipeline, share: float) -> str:
    """Names what training reads, by content: an edited dataset gets a new model, and a moved one does not."""
    codebook = pipeline.codebook()
    settings = [
        __version__,
        pipeline.array.model_dump() if codebook.is_dft else codebook.fingerprint,
        pipeline.dataset.model_dump(exclude_defaults=True),
        pipeline.prior.features,
        pipeline.sweep.train_epochs,
        float(share),
        dataset.geographic,
    ]
    digest = hashlib.sha256(json.dumps(settings).encode())
    features = dataset.features(pipeline.prior.features)
    for values in (features, dataset.scenes, dataset.channels, dataset.powers, dataset.labels):
        digest.update(b"none" if values is None else np.ascontiguousarray(values).view(np.uint8).data)
    return digest.hexdigest()[:24]
