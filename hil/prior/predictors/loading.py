"""Finds a user's predictor by its name, and calls it with a deadline and checks, as a user's policy is."""

import ast
import hashlib
import inspect
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.policies import plugins
from hil.policies.fingerprint import fingerprint
from hil.policies.randomness import Generators
from hil.policies.user_code import TIMEOUT_S, UserCode
from hil.prior.predictors.adapters import as_function, is_predictor, takes_files, without_tensor
from hil.prior.predictors.checks import checked_probabilities
from hil.prior.predictors.onnx_file import OnnxPredictor

RowFiles = Sequence[dict[str, str]]
"""For each sample, column -> the path of the file that its row names."""

NO_FILES = (
    "The predictor takes `files`, and this data names none. Use an unpacked DeepSense folder as the dataset, "
    "or remove that parameter. On radios, supply what a camera sees as a feature."
)

_KIND = "predictor"
_PICKLES = (".pt", ".pth", ".ckpt", ".pkl", ".pickle", ".joblib")
_WEIGHTS = (*_PICKLES, ".onnx", ".safetensors", ".npz", ".npy", ".h5", ".keras", ".model")
_MOST_ROWS = 1024
"""In one call, so that the deadline and the memory that a call needs do not depend on the trials."""


class Predictor:
    def __init__(self, reference: str, beams: int, timeout_s: float = TIMEOUT_S) -> None:
        found = _find(reference, timeout_s)
        self.name = name_of(found) if _is_copy(reference) else reference
        self._beams, self._code = beams, UserCode(self.name, timeout_s, _KIND)
        with Generators().seeded(0):
            self._function = self._code.call(as_function, found, beams, self.name)
        self.takes_files = takes_files(self._function)

    def __call__(self, features: Floats, files: RowFiles = ()) -> Floats:
        """(T, B) quantised probabilities for features (T, F). The predictor gets copies."""
        parts = []
        for rows in _batches(len(features), self._beams):
            returned = self._code.call(self._predict, np.array(features[rows], np.float64), files[rows])
            parts.append(checked_probabilities(returned, features[rows], self._beams, self.name))
        return np.concatenate(parts)

    def _predict(self, features: Floats, files: RowFiles) -> Any:
        more = {"files": [dict(each) for each in files]} if self.takes_files else {}
        return without_tensor(self._function(features, **more))


def _batches(samples: int, beams: int) -> Iterator[slice]:
    """None has as many rows as there are beams, since a transposed answer would then have the right shape."""
    start = 0
    while start < samples:
        size = min(_MOST_ROWS, samples - start)
        if size == beams > 1:
            size -= 1
        yield slice(start, start + size)
        start += size


def short_name(reference: str, timeout_s: float) -> str:
    """For a table: with no folder, and an object by its own name."""
    return name_of(_find(reference, timeout_s)) if _is_copy(reference) else Path(reference).name


def name_of(predictor: object) -> str:
    return str(getattr(predictor, "__name__", type(predictor).__name__))


def check_reference(reference: str) -> None:
    """Refuse what can be told from the name alone."""
    if reference.lower().endswith(_PICKLES) and not _is_copy(reference):
        load = "torch.load" if reference.lower().endswith((".pt", ".pth", ".ckpt")) else "joblib.load"
        raise InputError(
            f"{reference} is a pickle, which can run any code, so hil does not open it. Export the predictor "
            "to ONNX (torch.onnx.export, or skl2onnx) and give that file. Or, if you trust it, load it in a "
            f"file of your own, with {load}, and name the result: mine.py:predict."
        )
    if reference.endswith(".model"):
        raise InputError(f"{reference} is a file from `hil train`. Give it with --model.")
    if not (_is_copy(reference) or _is_onnx(reference) or ":" in reference or reference.endswith(".py")):
        raise InputError(
            f"Unknown predictor {reference!r}. Give file.py:name, package.module:name or a file.onnx."
        )


def predictor_fingerprint(reference: str, timeout_s: float) -> str:
    """A hash of its code, as for a policy, and of the files of weights that its own file names."""
    if _is_onnx(reference):
        path = _onnx_path(reference)
        return _hash_files([path, path.with_name(f"{path.name}.data")])
    found = _find(reference, timeout_s)
    if _is_copy(reference):
        return fingerprint(found)
    module = plugins.load_module(reference, UserCode(reference, timeout_s, _KIND))
    return fingerprint(module) + _hash_files(list(_named_weights(module)))


def _is_onnx(reference: str) -> bool:
    return reference.lower().endswith(".onnx")


def _is_copy(reference: str) -> bool:
    """Whether hil wrote it, for a predictor that was passed as an object."""
    return re.fullmatch(r"/.*/policies/[0-9a-f]{24}\.pickle", reference) is not None


def _onnx_path(reference: str) -> Path:
    if not (path := Path(reference)).is_file():
        raise InputError(f"The predictor file {path} does not exist. Check the path.")
    return path


def _find(reference: str, timeout_s: float) -> Any:
    check_reference(reference)
    code = UserCode(reference, timeout_s, _KIND)
    if _is_onnx(reference):
        return code.call(OnnxPredictor, _onnx_path(reference))
    if _is_copy(reference):
        from hil.policies.class_files import load_stored_class

        return code.call(load_stored_class, reference, _KIND)
    module, (source, attribute) = plugins.load_module(reference, code), plugins.split_reference(reference)
    if is_predictor(found := getattr(module, attribute, None)):
        return found
    choices = [
        f"{source}:{name}"
        for name, value in vars(module).items()
        if is_predictor(value)
        and not name.startswith("_")
        and not inspect.ismodule(value)
        and (not hasattr(value, "__name__") or getattr(value, "__module__", "") == module.__name__)
    ]
    fault = f"{source} has no predictor {attribute!r}." if attribute else f"{source} needs a name after it."
    fix = f"Write {' or '.join(choices)}." if choices else "Define predict(features) in it."
    raise InputError(f"{fault} {fix}")


def _named_weights(module: Any) -> Iterator[Path]:
    file = Path(getattr(module, "__file__", None) or "")
    with suppress(OSError, SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Constant) and isinstance(text := node.value, str):
                places = (file.parent / text, Path(text)) if text.endswith(_WEIGHTS) else ()
                yield from [each for each in places if each.is_file()][:1]


def _hash_files(paths: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
