"""Users' own policies: loads them, and turns a fault in their code into an error that names the line."""

import hashlib
import importlib
import sys
import sysconfig
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from hil.errors import HilError, InputError
from hil.policies.checks import check_generator
from hil.policies.interface import Policy

_OUR_CODE = (str(Path(__file__).parents[1]) + "/", "<")
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def load_class(reference: str) -> type[Policy]:
    """The policy class at `file.py:Class` or `package.module:Class`."""
    source, _, attribute = (f"{reference}:" if reference.endswith(".py") else reference).rpartition(":")
    with blaming(reference):
        module = _load_file(Path(source)) if source.endswith(".py") else _load_module(source)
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


def guarded(policy: Policy, name: str) -> Policy:
    """The same policy, with every call into it inside `blaming`."""

    def guard(method: Callable[[Any], Generator[Any, Any, Any]]) -> Callable[[Any], Any]:
        def rounds(belief: Any) -> Generator[Any, Any, Any]:
            with blaming(name):
                return (yield from check_generator(method(belief)))

        return rounds

    vars(policy).update(
        align=guard(policy.align), align_many=guard(policy.align_many), learn=blaming(name)(policy.learn)
    )
    return policy


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Reports an exception as an `InputError` with the policy's name and the innermost line of its code."""
    try:
        yield
    except HilError:
        raise
    except SyntaxError as error:
        raise InputError(
            f"{error.filename}, line {error.lineno}: {error.msg}. Fix the policy's code."
        ) from error
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(_OUR_CODE + _LIBRARIES)]
        frame = (theirs or frames)[-1]
        raise InputError(
            f"The policy {name} failed at {frame.filename}, line {frame.lineno}, "
            f"with {type(error).__name__}: {error}"
        ) from error


def _is_policy(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Policy) and value is not Policy


def _load_module(name: str) -> ModuleType:
    missing = InputError(
        f"There is no module {name!r} to take a policy from. Install its package, or write file.py:Class."
    )
    if not all(part.isidentifier() for part in name.split(".")):
        raise missing
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise missing from None
        raise


def _load_file(path: Path) -> ModuleType:
    path = path.expanduser().resolve()
    if not path.is_file():
        raise InputError(f"The policy file {path} does not exist. Check the path before the colon.")
    # Named after the path and the text: it hides no other module, and an edited file is read again.
    text = path.read_bytes()
    name = f"_hil_policy_{hashlib.sha256(bytes(path) + text).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        # As for a script, the files beside it can be imported. They come last, to hide nothing installed.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
