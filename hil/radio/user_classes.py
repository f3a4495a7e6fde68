"""Loading a class that a profile names, and finding the line at which it failed."""

import importlib
import importlib.util
import sys
import traceback
from pathlib import Path
from typing import Any

from hil.errors import InputError


def load_class(reference: str, key: str, call: str) -> Any:
    """`key` is where the profile names it, and `call` the method that it needs, such as `select(entry)`."""
    source, _, name = reference.rpartition(":")
    if source.endswith(".py") and not Path(source).is_file():
        raise InputError(f"{key}: {source} does not exist. The path counts from the profile.")
    try:
        module = _load_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except Exception as error:
        raise InputError(f"{key}: {source} did not load{blame(error, reference)}") from error
    kind = getattr(module, name, None)
    if not isinstance(kind, type) or not callable(getattr(kind, call.partition("(")[0], None)):
        raise InputError(f"{key}: {source} needs a class {name} with a method {call}.")
    return kind


def _load_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(f"_hil_array_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    if str(path.parent) not in sys.path:  # vendors' libraries are often unpacked beside the script
        sys.path.append(str(path.parent))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def blame(error: BaseException, reference: str) -> str:
    source = reference.rpartition(":")[0]
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]
    return f"{f' in line {lines[-1]}' if lines else ''}, with {type(error).__name__}: {error}."
