"""Gives each kind of predictor the form of a function from features (T, F) to probabilities (T, B)."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Floats


def is_predictor(value: object) -> bool:
    return callable(value) or hasattr(value, "predict_proba") or hasattr(value, "predict")


def as_function(predictor: Any, beams: int, name: str) -> Callable[..., Any]:
    """This runs the user's code: a class is made here, with no arguments."""
    if isinstance(predictor, type):
        try:
            inspect.signature(predictor).bind()
        except TypeError as error:
            raise InputError(
                f"The predictor {name} cannot be made: {error}. Give its arguments defaults, or name an "
                "instance of it."
            ) from None
        predictor = predictor()
    if inspect.ismethod(predictor) and predictor.__name__ in ("predict_proba", "forward"):
        predictor = predictor.__self__
    torch = sys.modules.get("torch")
    if hasattr(predictor, "predict_proba"):
        if hasattr(predictor, "classes_"):
            return partial(_classify, predictor, _beams_of_classes(predictor.classes_, beams, name), beams)
        predictor = predictor.predict_proba
    elif torch and isinstance(predictor, torch.nn.Module):
        return _of_module(predictor.eval(), torch)
    function: Callable[..., Any] = predictor if callable(predictor) else getattr(predictor, "predict", None)  # type: ignore[assignment]
    if not callable(function):
        raise InputError(f"The predictor {name} cannot be called. Give it a method predict(self, features).")
    return function


def takes_files(function: Callable[..., Any]) -> bool:
    try:
        return "files" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled code need not have a signature
        return False


def without_tensor(returned: Any) -> Any:
    """A torch tensor as an array, whatever its device and type. Anything else is left to the checks."""
    torch = sys.modules.get("torch")
    if torch and isinstance(returned, torch.Tensor) and not returned.is_complex():
        return returned.detach().cpu().double().numpy()
    return returned


def _of_module(module: Any, torch: Any) -> Callable[..., Any]:
    weights = next((each for each in module.parameters() if each.is_floating_point()), torch.empty(0))

    def forward(features: Floats, **more: Any) -> Any:
        with torch.no_grad():
            return module(torch.as_tensor(features, dtype=weights.dtype, device=weights.device), **more)

    return (
        (lambda features, files: forward(features, files=files)) if takes_files(module.forward) else forward
    )


def _beams_of_classes(classes: Any, beams: int, name: str) -> Any:
    """A classifier has a column only for each beam that was the best in its training data."""
    labels = np.asarray(classes)
    if labels.ndim != 1 or labels.dtype.kind not in "iuf" or not np.isin(labels, np.arange(beams)).all():
        raise InputError(
            f"The classes of the predictor {name} are {np.array2string(labels, threshold=6)}, and the beams "
            f"are 0 to {beams - 1}. Fit it to the best beams' numbers, counted from 0."
        )
    return labels.astype(np.intp)


def _classify(classifier: Any, columns: Any, beams: int, features: Floats) -> Floats:
    inputs: Any = features
    if (names := getattr(classifier, "feature_names_in_", None)) is not None:
        import pandas as pd  # it was fitted to a table, and may pick its columns by name

        inputs = pd.DataFrame(features, columns=names)
    probabilities = np.zeros((len(features), beams))
    probabilities[:, columns] = classifier.predict_proba(inputs)
    return probabilities
