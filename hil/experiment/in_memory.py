"""Gives a file to each dataset, model, predictor and policy class that was passed as an object.

Roles and workers are other processes, and a stored run must say what it used. The files are in the cache,
under names that follow from their content, so passing the same object again finds the same file.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, Protocol, TypeAlias

import numpy as np

from hil.config.loading import revise
from hil.config.policy_files import moved_predictor
from hil.config.setup import Setup
from hil.datasets import snapshot
from hil.datasets.checks.split import FEWEST_SCORED, split_fault
from hil.datasets.dataset import Dataset
from hil.datasets.named_arrays import named_arrays
from hil.errors import InputError, warn
from hil.files.cache import user_cache
from hil.files.spelling import fold
from hil.policies.interface import Policy, is_shipped
from hil.policies.registry import known_policies, policy_class
from hil.prior.model import Model, save_model
from hil.prior.predictors.adapters import is_predictor
from hil.prior.predictors.loading import check_reference


class NamedArrays(Protocol):
    """A mapping of arrays or a pandas table, named as in a file."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


PathLike: TypeAlias = str | os.PathLike[str]
DatasetLike: TypeAlias = PathLike | Dataset | NamedArrays
ModelLike: TypeAlias = PathLike | Model
PolicyLike: TypeAlias = str | type[Policy]
PredictorLike: TypeAlias = Any
"""A name as for `--predictor`, a function, a class or its instance, a torch module or a classifier."""


def as_path(path: PathLike) -> Path:
    """No shell has expanded a `~` in it."""
    return Path(path).expanduser()


def dataset_file(dataset: DatasetLike) -> str:
    if isinstance(dataset, str | os.PathLike):
        return os.fspath(dataset)
    if isinstance(dataset, Dataset):
        # One that was read had its split checked then. A selection from it is split anew.
        is_selection = dataset.test_from is None and dataset.array is not None
        if is_selection and len(dataset) >= FEWEST_SCORED and (fault := split_fault(dataset.split()[1])):
            warn(f"{dataset.source}, as selected: {fault}")

        return _snapshot_file(dataset)
    arrays: dict[str, Any] = named_arrays(dataset)
    return _cached("arrays.npz", lambda path: np.savez(path, **arrays))


def _snapshot_file(dataset: Dataset) -> str:
    def write(path: Path) -> None:
        with path.open("wb") as file:
            snapshot.write_snapshot(dataset, file)

    name = re.sub(r"[^\w -]+", "-", Path(dataset.source).stem)[:60] or "arrays"
    return _cached(name + snapshot.SUFFIX, write)


def with_same_dataset(setup: Setup, stored: Setup) -> Setup:
    """The setup with a stored run's copy of its dataset, if that lacks only what 0.2.0 did not read."""
    now, before = (each.pipeline.scenario.path or "" for each in (setup, stored))
    if now == before or not (now.endswith(snapshot.SUFFIX) and before.endswith(snapshot.SUFFIX)):
        return setup
    if _snapshot_file(snapshot.as_released(Path(now), Path(before))) != before:
        return setup
    return setup.model_copy(update={"pipeline": revise(setup.pipeline, {"scenario.path": before})})


def keys_of(dataset: DatasetLike | None, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`overrides`, over the keys that a checked dataset has settled."""
    if not isinstance(dataset, Dataset):
        return dict(overrides)
    if late := [key for key in overrides if fold(key.partition(".")[0]) == "dataset"]:
        raise InputError(f"{late[0]} says how to read data, and this dataset has been read. Set it there.")
    arrays = {"array": dataset.array, "ue_array": dataset.ue_array}
    settled = {
        f"{end}.{key}": value
        for end, array in arrays.items()
        if array is not None
        for key, value in array.model_dump(exclude_unset=True).items()
    }
    return settled | dict(overrides)


def model_file(model: ModelLike) -> str:
    if isinstance(model, Model):
        return _cached("prior.model", lambda path: save_model(model, path))
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"The model is of type {type(model).__name__}. Give a path, or one from hil.train."
            + " Pass your own as predictor=..." * is_predictor(model)
        )
    return os.fspath(model)


def predictor_name(predictor: PredictorLike) -> str:
    """The value of `prior.predictor` by which any process finds it."""
    if isinstance(predictor, str | os.PathLike):
        check_reference(os.fspath(predictor))
        return moved_predictor(os.fspath(predictor), os.path.abspath)
    if not is_predictor(predictor):
        raise InputError(
            f"The predictor is of type {type(predictor).__name__}. Give a function, a class, a torch module, "
            "a classifier or the path of an ONNX file."
            + " Pass this as model=..."
            * isinstance(predictor, Model)
        )
    from hil.policies.class_files import store_class

    return str(store_class(predictor, "predictor"))


def _cached(name: str, write: Callable[[Path], None]) -> str:
    root = (user_cache() / "passed").absolute()
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=root) as scratch:
        write(draft := Path(scratch, name))
        with draft.open("rb") as file:
            path = root / hashlib.file_digest(file, "sha256").hexdigest()[:24] / name
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            draft.replace(path)
    return str(path)


class PolicyNames:
    """Puts a name in the place of each policy class, and gathers the keys that say where the copies are."""

    def __init__(self) -> None:
        self.keys: dict[str, str] = {}
        self._classes: dict[str, type] = {}

    def within(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {self.within(key): self._under(key, each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return (list if isinstance(value, list) else tuple)(map(self.within, value))
        return self.name(value) if isinstance(value, type | Policy | FunctionType) else value

    def _under(self, key: Any, value: Any) -> Any:
        is_object = key == "prior.predictor" and not isinstance(value, str | None)
        return predictor_name(value) if is_object else self.within(value)

    def name(self, cls: Any, name: str | None = None) -> str:
        if isinstance(cls, Policy):
            raise InputError(
                f"Pass the class {type(cls).__name__}, not an instance. Options go in policy_options."
            )
        if not (isinstance(cls, type) and issubclass(cls, Policy)):
            raise InputError(
                f"{getattr(cls, '__name__', cls)} is not a policy. Pass a subclass of hil.Policy."
            )
        shipped = [each for each in known_policies() if each != "top-K"]
        if name is None and is_shipped(cls):
            found = (each for each in shipped if policy_class(each) is cls)
            return next(found, f"{cls.__module__}:{cls.__name__}")
        name = cls.__name__ if name is None else name
        if name in shipped or re.search(r"^top-\d+$|[.:]|^\s|\s$|^$", name):
            raise InputError(
                f"A policy class cannot go by the name {name!r}. Choose one with no dot or colon, which no "
                "shipped policy has."
            )
        if self._classes.setdefault(fold(name), cls) is not cls:
            raise InputError(
                f"Two policy classes go by the name {name}. Name them apart: policies={{'one': A, 'two': B}}."
            )
        if (key := f"policy_classes.{name}") not in self.keys:
            from hil.policies.class_files import store_class

            self.keys[key] = str(store_class(cls))
        return name
