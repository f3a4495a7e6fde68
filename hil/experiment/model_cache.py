"""Finds or trains the model for a pipeline. Models are cached for each user, so pipelines share them."""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.pipeline import Pipeline
from hil.config.sweep import NetworkName
from hil.datasets.dataset import Dataset
from hil.errors import InputError
from hil.files.atomic import check_free
from hil.files.cache import draft_of, user_cache
from hil.files.display import Advance
from hil.prior.inputs import POSITION
from hil.prior.model import Model, load_model, save_model
from hil.prior.training import train
from hil.radio.world import scenario_dataset
from hil.version import __version__

_TIMESTAMP_STEP_S = 2.0
"""The coarsest of common file systems. A file that changed more recently could change again unnoticed."""


def model_for(
    pipeline: Pipeline,
    advance: Advance | None = None,
    *,
    share: float = 1.0,
    network: NetworkName | None = None,
    before_training: Callable[[], None] = lambda: None,
) -> Path:
    """A model of the pipeline's scenario, array and features, from `share` of the training scenes.

    Training needs torch, and always uses seed 0: another seed for the trials must not cost another model.
    A model is named by the content of its data. A shortcut, named by the state of the data's files, finds it
    again without reading them.
    """
    if network:
        sweep = pipeline.sweep.model_copy(update={"train_network": network})
        pipeline = pipeline.model_copy(update={"sweep": sweep})
    shortcut = _shortcut(pipeline, share)
    with suppress(OSError, ValueError):
        if shortcut and _is_sound(path := cache_folder() / shortcut.read_text()):
            return path
    dataset = scenario_dataset(pipeline)
    unchanged = shortcut == _shortcut(pipeline, share)
    path = cache_folder() / f"{_content_key(dataset, pipeline, share)}.model"
    if not _is_sound(path):
        before_training()
        _train(path, dataset, pipeline, share, advance)
    if shortcut and unchanged:
        with suppress(OSError), draft_of(shortcut) as draft:  # a cache that cannot be written still serves
            draft.write_text(path.name)
    return path


def network_for(*pipelines: Pipeline, beside: Model | None = None) -> NetworkName:
    """The network that is trained on demand for pipelines that are compared.

    It is of the same kind as the model `beside` which they are compared, or else as the shipped ones, so that
    the network does not pass for the effect of an axis. But the paper's is not given further features.
    """
    known = {POSITION, *(beside.features if beside else ())}
    further = any(not known.issuperset(each.prior.features) for each in pipelines)
    return pipelines[0].sweep.train_network or ("tuned" if further or (beside and beside.tuning) else "paper")


def _is_sound(path: Path) -> bool:
    try:
        load_model(path)
    except InputError:
        return False
    return True


def _train(path: Path, dataset: Dataset, pipeline: Pipeline, share: float, advance: Advance | None) -> None:
    if path.is_file() and not _is_sound(path):
        path.unlink(missing_ok=True)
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
        network=network_for(pipeline),
        advance=announce,
    )
    try:
        save_model(model, path)
    except InputError:
        if not path.exists():  # otherwise another process has just trained the same model
            raise


def cache_folder() -> Path:
    return (user_cache() / "models").absolute()


def _training_settings(pipeline: Pipeline, share: float) -> list[Any]:
    codebook = pipeline.codebook()
    return [
        __version__,
        pipeline.array.model_dump() if codebook.is_dft else codebook.fingerprint,
        pipeline.dataset.model_dump(exclude_defaults=True),
        pipeline.prior.features,
        pipeline.sweep.train_epochs,
        network_for(pipeline),
        float(share),
    ]


def _content_key(dataset: Dataset, pipeline: Pipeline, share: float) -> str:
    """A hash of all that training reads: an edited dataset gets a new model, and a moved one does not."""
    facts = dataset.geographic, dataset.located, dataset.ordered, dataset.dealt, dataset.test_from
    settings = [*_training_settings(pipeline, share), *facts, dataset.settings.model_dump()]
    digest = hashlib.sha256(json.dumps(settings, default=str).encode())
    features = dataset.features(pipeline.prior.features)
    measured = dataset.channels, dataset.powers, dataset.labels
    for values in (features, dataset.positions, dataset.scenes, dataset.times_s, *measured):
        digest.update(b"none" if values is None else np.ascontiguousarray(values).view(np.uint8).data)
    return digest.hexdigest()[:24]


def _shortcut(pipeline: Pipeline, share: float) -> Path | None:
    """The file that names the model for these settings and this state of the data's files, if that is safe.

    As in git's index, a file is unchanged if its inode, size and times are. No program can set `st_ctime`.
    """
    if pipeline.scenario.kind != "dataset" or pipeline.scenario.path is None:
        return None
    try:
        files = _files_read(Path(pipeline.scenario.path).expanduser().absolute(), pipeline.dataset.part)
        states = {str(file): file.stat() for file in files}
    except (OSError, InputError):  # reading the data will say what is wrong with it
        return None
    if not states or any(each.st_ctime > time.time() - _TIMESTAMP_STEP_S for each in states.values()):
        return None
    facts = [
        *_training_settings(pipeline, share),
        pipeline.model_dump(include={"array", "ue_array"}, exclude_unset=True),  # data may settle unset keys
        pipeline.waveform.frequencies_hz,
        [(name, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in sorted(states.items())],
    ]
    return cache_folder() / f"{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}.shortcut"


def _files_read(path: Path, part: str | None) -> list[Path]:
    """Every file that the dataset may depend on. Empty for a format that can point to files elsewhere."""
    from hil.datasets import load, unpacking  # the readers are slow to import
    from hil.datasets.formats import arrays, deepmimo, deepmimo_legacy, tables

    reader = next((each for each in load.FORMATS if each.recognises(path)), None)
    if not path.is_dir():
        return [path] if reader in (arrays, tables) or unpacking.is_archive(path) else []
    if part or reader not in (arrays, deepmimo, deepmimo_legacy):
        return []
    beside = path.parent.glob("*params.mat") if reader is deepmimo_legacy else ()
    return [*path.glob("*"), *path.glob("*/*"), *beside]  # these readers look no deeper
