"""A predictor in an ONNX file, which runs without the library that trained it."""

from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Floats

_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}


class OnnxPredictor:
    """The graph takes the features (T, F) and gives the probabilities (T, B). T may be fixed at 1."""

    def __init__(self, path: Path) -> None:
        try:
            import onnxruntime  # type: ignore[import-untyped]
        except ImportError:
            raise InputError(f"{path} needs onnxruntime: pip install 'hil-testbed[onnx]'.") from None
        options = onnxruntime.SessionOptions()
        # Idle threads of its pool would spin on the cores that the radios' processes need.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(str(path), options, ["CPUExecutionProvider"])
        except Exception as error:  # its errors share no other base
            cause = str(error).partition("\n")[0]
            raise InputError(f"{path} cannot be loaded as ONNX ({cause}). Export it again.") from None
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        if len(inputs) != 1 or inputs[0].type not in _TYPES or len(inputs[0].shape) != 2:
            found = ", ".join(f"{each.name} ({each.type}, {each.shape})" for each in inputs) or "nothing"
            raise InputError(
                f"{path} takes {found}. Export it with one input of floats, (samples, features)."
            )
        floats = [each.name for each in outputs if each.type in _TYPES]
        named = [name for name in floats if name == "probabilities"] or floats
        if len(named) != 1:
            raise InputError(
                f"{path} gives {', '.join(f'{each.name} ({each.type})' for each in outputs)}. Export it with "
                "one output of floats, (samples, beams), or name that one `probabilities`. With skl2onnx, "
                "set the option zipmap to False."
            )
        self._path, self._input, self._output = path, inputs[0], named[0]

    def __call__(self, features: Floats) -> Any:
        rows, width = self._input.shape
        if isinstance(width, int) and width != features.shape[1]:
            raise InputError(
                f"{self._path} takes {width} numbers for each sample, and prior.features has "
                f"{features.shape[1]}. Name those that it learnt from: --set prior.features=position,..."
            )
        values = features.astype(_TYPES[self._input.type])
        if not isinstance(rows, int) or rows < 1:
            return self._run(values)
        # An export with no dynamic axis takes only as many rows as its example had.
        filled = np.resize(values, (len(values) + -len(values) % rows, values.shape[1]))
        return np.concatenate([self._run(part) for part in np.split(filled, len(filled) // rows)])[
            : len(values)
        ]

    def _run(self, values: Any) -> Any:
        return self._session.run([self._output], {self._input.name: values})[0]
