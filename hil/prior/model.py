"""A trained prior, and its file: a NumPy archive of plain arrays with a JSON header."""

import io
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError

from hil.arrays.beam_data import BeamData, BeamPatterns, BeamWeights
from hil.arrays.codebook import Codebook
from hil.bank.power_profiles import PowerProfileBank
from hil.config.array import ENDS, ArraySettings, End
from hil.config.dataset import DatasetSettings
from hil.config.section import Section
from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.files import atomic
from hil.files.archive import read_arrays
from hil.files.display import Tabular
from hil.kernels.constants import MAX_FAN_IN
from hil.prior.inputs import Inputs, column_names
from hil.prior.network import FourierFeatures, Layer, Network
from hil.prior.pair_network import PairNetwork, output_width
from hil.prior.sample_marks import SampleMarks
from hil.routes.route_map import RouteMap

_FORMAT, _VERSION = "hil-model", 3
"""Version 2 adds a UE's array and own beams, and version 3 a tuned network and features that are arrays,
and profiles with no network. A model is written as the lowest version that holds it."""
_ADDED_IN = {2: {"ue_array", "pairs"}, 3: {"tuning", "widths"}}
_LIMIT_BYTES = 512 << 20
_HIGHEST_FREQUENCY = 1e6
_BANK, _ROUTES, _LEARNT = "bank.", "routes.", "learnt."
_COLUMN_ARRAYS = ("mean", "deviation", "low", "high")
_REMEDY = "Give a file that `hil train` wrote."


class Training(Section):
    """How a model was trained, and how it did on the test scenes."""

    source: str
    """The name of the dataset or scenario."""
    seed: int
    epochs: int
    train_scenes: int = Field(ge=1)
    train_samples: int = Field(ge=1)
    test_scenes: int = Field(ge=1)
    test_samples: int = Field(ge=1)
    top1: float = Field(ge=0, le=1)
    """Share of the test samples whose best beam the network ranks first."""
    top3: float = Field(ge=0, le=1)
    """The same for the first three."""
    top1_gain: float | None = Field(None, ge=0, le=1)
    """Mean gain of the beam ranked first, if the data has powers or channels."""


class NetworkTuning(Section):
    """What was chosen on the validation scenes, by their cross-entropy."""

    validation_samples: int = Field(ge=0)
    """0 if there were too few to choose by."""
    frequency: float = Field(ge=0)
    """The standard deviation of the position's Fourier frequencies. With 0 there are none."""
    noise: float = Field(ge=0)
    """The standard deviation of the noise on the other features in training."""
    epochs: int = Field(ge=1)
    temperature: float = Field(gt=0)
    """The logits were divided by this."""
    feature_bits: dict[str, float]
    """For each feature, the rise in that cross-entropy when its values are shuffled among the samples."""
    ignored: tuple[str, ...]
    """Features that the network is better without."""


@dataclass(frozen=True, eq=False)
class Model(Tabular):
    """All that inference needs."""

    network: Network
    inputs: Inputs
    array: ArraySettings
    dataset: DatasetSettings
    geographic: bool
    """Whether the data's positions were latitude and longitude."""
    training: Training
    profiles: PowerProfileBank | None = None
    ue_array: ArraySettings | None = None
    beam_data: Mapping[End, BeamData] = field(default_factory=dict)
    """What the arrays' files held in training."""
    routes: RouteMap | None = None
    """For `track`, if the training scenes were drives."""
    learnt: SampleMarks | None = None
    """Of the training samples. A model of release 0.2.0 or earlier has none."""
    tuning: NetworkTuning | None = None
    """None for the paper's network."""

    def codebook_at(self, end: End) -> Codebook:
        """The beams of one end that has an array, as they were in training."""
        array: ArraySettings = getattr(self, end)
        return array.codebook_of(self.beam_data[end]) if array.file else array.codebook()

    @property
    def beams(self) -> int:
        return self.network.beams

    @property
    def features(self) -> tuple[str, ...]:
        return self.inputs.features

    @property
    def uses_position(self) -> bool:
        """False too for a model of data with no positions, which holds only how often each beam wins."""
        return "position" in self.features and bool(self.network.layers[0].weights.any())

    @property
    def has_measured_profiles(self) -> bool:
        """False if it learnt from best beams alone."""
        return self.profiles is not None and self.profiles.measured

    @property
    def threshold(self) -> float:
        """The paper's: a beam that would be the best in less than one training scene is dropped.

        With no side information all samples estimate one distribution, so they count in place of scenes.
        """
        counted = self.features == ("position",) and not self.uses_position
        return 1 / (self.training.train_samples if counted else self.training.train_scenes)

    def _title(self) -> str:
        return f"A prior over {self.beams} beams, from {', '.join(self.features)}"

    def _records(self) -> list[dict[str, Any]]:
        return [self.training.model_dump() | {"profiles": self.has_measured_profiles}]

    def probabilities(self, features: Floats) -> Floats:
        """(T, B) probability that each beam is the best, for side information (T, F) in the data's units."""
        return self.network.probabilities(self.inputs.fed(np.asarray(features, dtype=np.float64)))


class _Header(Section):
    format: Literal["hil-model"] = "hil-model"
    version: Literal[1, 2, 3] = 1
    features: tuple[str, ...] = Field(min_length=1)
    geographic: bool
    origin: tuple[float, float] | None
    exponents: tuple[int, ...] = Field(min_length=1)
    array: ArraySettings
    dataset: DatasetSettings
    training: Training
    ue_array: ArraySettings | None = None
    pairs: tuple[int, int] | None = None
    """Set for a `PairNetwork`."""
    tuning: NetworkTuning | None = None
    widths: tuple[Annotated[int, Field(ge=1, le=1 << 20)], ...] = ()
    """The columns of each feature, if one is an array."""


def save_model(model: Model, path: str | Path) -> None:
    """Write the file whole, under exactly this name, and never over another."""
    with atomic.create(path) as file:
        np.savez_compressed(file, **_stored(model))


def predicting_bytes(path: str | Path) -> bytes:
    """The file without the marks of its training samples, which no result depends on.

    A model that is trained again on demand then equals the one with which an earlier release began.
    """
    if load_model(path).learnt is None:
        return Path(path).read_bytes()
    with np.load(path) as stored:  # a loaded model has lost which arrays were stored column by column
        arrays = {name: stored[name] for name in stored.files if not name.startswith(_LEARNT)}
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def _stored(model: Model) -> dict[str, Any]:
    header = _Header(
        version=3
        if model.tuning or model.network.encoding or model.inputs.widths or model.training.epochs == 0
        else 2
        if model.ue_array or model.beam_data
        else 1,
        ue_array=model.ue_array,
        pairs=model.network.pairs if isinstance(model.network, PairNetwork) else None,
        features=model.features,
        geographic=model.geographic,
        origin=model.inputs.origin,
        exponents=tuple(layer.exponent for layer in model.network.layers),
        array=model.array,
        dataset=model.dataset,
        training=model.training,
        tuning=model.tuning,
        widths=model.inputs.widths,
    )
    later = {key for version, keys in _ADDED_IN.items() if version > header.version for key in keys}
    text = header.model_dump_json(exclude=later)
    arrays: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8)}
    for end, data in model.beam_data.items():
        arrays |= {f"{end}.{name}": array for name, array in data.to_arrays().items()}
    arrays |= {name: getattr(model.inputs, name) for name in _COLUMN_ARRAYS}
    if model.network.encoding:
        arrays["frequencies"] = model.network.encoding.frequencies
    for index, layer in enumerate(model.network.layers):
        arrays |= {f"weights{index}": layer.weights, f"bias{index}": layer.bias}
    if model.profiles is not None:
        arrays |= {_BANK + name: array for name, array in model.profiles.to_arrays().items()}
    if model.routes is not None:
        arrays |= {_ROUTES + name: array for name, array in model.routes.to_arrays().items()}
    if model.learnt is not None:
        arrays |= {_LEARNT + name: array for name, array in model.learnt.to_arrays().items()}
    return arrays


def load_model(path: str | Path) -> Model:
    """Read and check a file from `hil train`. Nothing in it is ever run."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"There is no model at {path}. Make one with `hil train DATASET --out {path}`.")
    try:
        arrays = read_arrays(path, limit_bytes=_LIMIT_BYTES)
    except InputError as error:
        raise InputError(f"{error} A model is a file that `hil train` wrote.") from None
    written = _written_header(path, arrays)
    try:
        return _assemble(_Header.model_validate(written), arrays)
    except ValidationError as error:
        first = error.errors()[0]
        fault = f"{'.'.join(map(str, first['loc']))} in its header: {first['msg']}"
    except KeyError as error:
        fault = f"the array {error} is missing"
    except (ValueError, TypeError, IndexError) as error:
        fault = str(error)
    raise InputError(f"{path} is a damaged model ({fault}). Copy it again, or train it again.")


def _written_header(path: Path, arrays: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    try:
        header = json.loads(arrays["header"].tobytes())
    except (KeyError, ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        if "positions" in arrays:
            raise InputError(
                f"{path} is a dataset, not a model. Train on it: `hil train {path} --out MODEL`."
            )
        raise InputError(f"{path} is not a hil model. {_REMEDY}")
    version = header.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise InputError(
            f"{path} has model format {version}, and this hil reads up to {_VERSION}. "
            "Upgrade hil, or train the model again with this one."
        )
    return header


def _assemble(header: _Header, arrays: Mapping[str, NDArray[Any]]) -> Model:
    def checked(name: str, dtype: type, *shape: int | None) -> NDArray[Any]:
        array = arrays[name]
        sized = array.ndim == len(shape) and all(
            size > 0 and want in (None, size) for want, size in zip(shape, array.shape, strict=True)
        )
        if not sized or array.dtype.newbyteorder("=") != dtype or not np.isfinite(array).all():
            raise ValueError(f"{name} has the wrong shape or type, or is not finite")
        return np.ascontiguousarray(array, dtype)

    width = len(column_names(header.features, header.widths))
    scaling = {name: checked(name, np.float64, width) for name in _COLUMN_ARRAYS}
    inputs = Inputs(header.features, header.origin, **scaling, widths=header.widths)
    if (inputs.deviation <= 0).any() or (inputs.low > inputs.high).any():
        raise ValueError("the scaling of its inputs is impossible")
    if (header.origin is not None) != (header.geographic and "position" in header.features):
        raise ValueError("its origin does not fit its features")
    layers, encoding, width = [], None, inputs.fed_width
    if "frequencies" in arrays:
        if inputs.position_frame is None:
            raise ValueError("it encodes a position, which is not among its features")
        encoding = FourierFeatures(
            inputs.fed_columns["position"].start, checked("frequencies", np.float64, 2, None)
        )
        if np.abs(encoding.frequencies).max() > _HIGHEST_FREQUENCY:
            raise ValueError("its frequencies are too high to compute exactly")
        width += encoding.frequencies.size
    for index, exponent in enumerate(header.exponents):
        weights = checked(f"weights{index}", np.int16, width, None)
        if width > MAX_FAN_IN or abs(exponent) > 60:
            raise ValueError(f"layer {index} is too large to compute exactly")
        width = weights.shape[1]
        layers.append(Layer(weights, exponent, checked(f"bias{index}", np.float64, width)))
    if header.pairs and width != output_width(header.pairs):
        raise ValueError(f"it has {width} outputs for {header.pairs} beams")
    network = PairNetwork(layers, header.pairs) if header.pairs else Network(layers)
    network = replace(network, encoding=encoding)
    stored = _under(_BANK, arrays)
    profiles = PowerProfileBank.from_arrays(stored) if stored else None
    if profiles is not None and profiles.beams != network.beams:
        raise ValueError(f"it has {network.beams} outputs and power profiles of {profiles.beams} beams")
    routes = None
    if profiles is not None and (stored := _under(_ROUTES, arrays)):
        routes = RouteMap.from_arrays(stored, profiles.prototypes, len(inputs.mean))
    ends = {end: array for end in ENDS if (array := getattr(header, end))}
    beam_data = {
        end: (BeamPatterns if array.patterns else BeamWeights).from_arrays(
            _under(f"{end}.", arrays), "its codebook"
        )
        for end, array in ends.items()
        if array.file
    }
    marks = _under(_LEARNT, arrays)
    model = Model(
        network,
        inputs,
        header.array,
        header.dataset,
        header.geographic,
        header.training,
        profiles,
        header.ue_array,
        beam_data,
        routes,
        SampleMarks.from_arrays(marks, header.training.train_samples) if marks else None,
        header.tuning,
    )
    if network.beams != (beams := math.prod(model.codebook_at(end).beams for end in ends)):
        raise ValueError(f"it has {network.beams} outputs for an array of {beams} beams")
    return model


def _under(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
