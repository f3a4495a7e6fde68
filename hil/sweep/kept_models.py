"""A sweep's own copies of its models, so that it ends with those that it began with."""

import hashlib
from pathlib import Path

import msgspec

from hil.errors import InputError
from hil.experiment.model_cache import cache_folder
from hil.files import atomic
from hil.prior.model import load_model, predicting_bytes

MODELS_FOLDER = "models"
ON_DEMAND = "on-demand.model"


class RowModel(msgspec.Struct, frozen=True):
    """A model as `SweepRow` describes it, and where it came from. Empty for a table of known priors."""

    model: str = ""
    model_id: str = ""
    trained_on: str = ""
    trained_samples: int | None = None
    origin: str = ""
    on_demand: bool = False

    @classmethod
    def of(cls, path: Path, on_demand: bool = False) -> "RowModel":
        record, name = load_model(path).training, ON_DEMAND if on_demand else path.name
        return cls(name, _identify(path), record.source, record.train_samples, str(path), on_demand)

    def copy_in(self, folder: Path) -> Path:
        return folder / MODELS_FOLDER / Path(self.model_id).name / Path(self.model).name

    def is_at(self, path: str | Path) -> bool:
        return Path(path).is_file() and _identify(Path(path)) == self.model_id

    def found(self, folder: Path | None, *, prefer_origin: bool = False) -> Path:
        """The copy in a sweep's folder, or the original while it is unchanged."""
        places = [self.copy_in(folder)] if folder else []
        places.insert(0 if prefer_origin else 1, Path(self.origin))
        if path := next(filter(self.is_at, places), None):
            return path
        raise InputError(
            f"The model with which this sweep began is not at {' or '.join(map(str, places))}. Restore it, "
            "or start a new sweep."
        )


class KeptModels:
    """`rows` is filled in place. With no `folder`, nothing is copied.

    The workers of a cluster need not see the sweep's folder, so with `on_cluster` they read the originals.
    """

    def __init__(self, rows: dict[str, RowModel], folder: Path | None, *, on_cluster: bool = False) -> None:
        self.rows, self._folder, self._on_cluster = rows, folder, on_cluster
        self._described: dict[Path, RowModel] = {}

    def assign(self, key: str, path: Path, *, on_demand: bool) -> None:
        if path not in self._described:
            self._described[path] = RowModel.of(path, on_demand)
        self.rows[key] = self._described[path]

    def path_of(self, model: RowModel) -> Path:
        """Makes the copy if there is none."""
        if self._folder and not (copy := model.copy_in(self._folder)).exists():
            atomic.write_new(copy, model.found(self._folder).read_bytes())
        return model.found(self._folder, prefer_origin=self._on_cluster)


def compared_bytes(model: Path) -> bytes:
    """What must stay the same while a sweep lasts. An upgrade trains the models in the cache again."""
    on_demand = model.name == ON_DEMAND or model.parent == cache_folder()
    return predicting_bytes(model) if on_demand else model.read_bytes()


def _identify(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]
