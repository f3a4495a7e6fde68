"""Loads users' own policies and predictors from files and modules."""

import hashlib
import importlib
import sys
from functools import partial
from pathlib import Path
from types import ModuleType

from hil.errors import InputError
from hil.policies.interface import Policy
from hil.policies.randomness import Generators
from hil.policies.user_code import UserCode

_LOADED: dict[str, ModuleType] = {}
"""`sys.modules` would also hold a file whose import hung half-way."""


def split_reference(reference: str) -> tuple[str, str]:
    """The file or module, and the name in it."""
    source, _, attribute = (f"{reference}:" if reference.endswith(".py") else reference).rpartition(":")
    return source, attribute


def load_module(reference: str, code: UserCode) -> ModuleType:
    """The module of `file.py:name` or `package.module:name`."""
    source, _ = split_reference(reference)
    load = partial(_load_file, Path(source)) if source.endswith(".py") else partial(_load_module, source)
    with Generators().seeded(0):  # what it draws at import is then the same in every process
        return code.call(load, code.kind)


def load_class(reference: str, timeout_s: float) -> type[Policy]:
    """The policy class at `file.py:Class` or `package.module:Class`."""
    source, attribute = split_reference(reference)
    module = load_module(reference, UserCode(reference, timeout_s))
    found = getattr(module, attribute, None)
    if isinstance(found, type) and _is_policy(found):
        return found
    if found is not None:
        raise InputError(f"{reference} is not a policy. Make it a subclass of hil.Policy.")
    choices = [
        f"{source}:{name}"
        for name, value in vars(module).items()
        if _is_policy(value) and value.__module__.startswith(module.__name__)
    ]
    fault = f"{source} has no class {attribute!r}." if attribute else f"{source} needs a class name after it."
    fix = f"Write {' or '.join(choices)}." if choices else "Define a subclass of hil.Policy in it."
    raise InputError(f"{fault} {fix}")


def _is_policy(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Policy) and value is not Policy


def _load_module(name: str, kind: str) -> ModuleType:
    missing = InputError(
        f"There is no module {name!r} to take a {kind} from. Install its package, or write file.py:Class."
    )
    if not all(part.isidentifier() for part in name.split(".")):
        raise missing
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise missing from None
        raise


def _load_file(path: Path, kind: str) -> ModuleType:
    path = path.expanduser().resolve()
    if not path.is_file():
        raise InputError(f"The {kind} file {path} does not exist. Check the path before the colon.")
    # Named after the path and the text: it hides no other module, and an edited file is read again.
    text = path.read_bytes()
    name = f"_hil_policy_{hashlib.sha256(bytes(path) + text).hexdigest()[:16]}"
    if name not in _LOADED:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        # As for a script, the files beside it can be imported. They come last, to hide nothing installed.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException:
            sys.modules.pop(name, None)
            raise
        _LOADED[name] = module
    return _LOADED[name]
