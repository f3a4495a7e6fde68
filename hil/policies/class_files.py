"""Takes a policy class or a predictor that has no file, as from a notebook, to the processes that run it.

The class is pickled with whatever it refers to, into the user's own cache. Only the file's name travels in
the pipeline. It is loaded where a `file.py:Class` would be, and never to read a stored run.
"""

import hashlib
import io
import json
import marshal
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from hil.errors import InputError
from hil.files.cache import draft_of, user_cache
from hil.policies import fingerprint
from hil.policies.user_code import LIBRARIES

_VERSION = 1
_AGAIN = "Pass the {} to hil.run or hil.sweep again, with resume=True to continue."
_BLANK = ("__file__", "__path__", "__firstlineno__", "__slotnames__", "_cloudpickle_submodules")
"""What says where code stands, or what Python has cached, and not what it does."""


def store_class(cls: Any, kind: str = "policy") -> Path:
    """Write the class as it is now. Later changes to the variables that it uses do not reach this copy."""
    try:
        with _by_value_unless_importable(cls):
            content, hasher = io.BytesIO(), _ValueHasher()
            _ClassPickler(content).dump(cls)
            hasher.add(cls)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        name = getattr(cls, "__name__", type(cls).__name__)
        raise InputError(
            f"The {kind} {name} uses something that cannot be sent to another process ({error}). "
            "Open files, locks and connections in its __init__, not in a variable outside the class."
        ) from error
    header = {
        "version": _VERSION,
        "python": sys.implementation.cache_tag,
        "path": [os.path.abspath(each) for each in sys.path if not each.startswith(LIBRARIES)],
        "values": hasher.digest.hexdigest(),
        "files": sorted({*fingerprint.own_files(hasher.modules, cls), *hasher.beside}, key=str),
    }
    key = hashlib.sha256(json.dumps([header, hasher.places]).encode()).hexdigest()[:24]
    path = (user_cache() / "policies" / f"{key}.pickle").absolute()
    if not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with draft_of(path) as draft:
            draft.write_bytes(json.dumps(header).encode() + b"\n" + content.getvalue())
    return path


@cache
def load_stored_class(path: str, kind: str = "policy") -> Any:
    form, noun = ("a class", "class") if kind == "policy" else ("an object", kind)
    again = _AGAIN.format(noun)
    if not os.path.isfile(path):
        raise InputError(f"The {kind} was passed as {form}, and its copy {path} is gone. {again}")
    line, _, content = Path(path).read_bytes().partition(b"\n")
    try:
        header = json.loads(line)
        made_by = header["version"], header["python"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is no copy of a {kind} class. Delete it. {again}") from None
    if made_by != (_VERSION, sys.implementation.cache_tag):
        raise InputError(f"{path} was written by another version of Python or of hil. {again}")
    sys.path += [each for each in header["path"] if each not in sys.path]
    cls = pickle.loads(content)
    home = sys.modules.get(fingerprint.modules_of(cls)[0])
    if not isinstance(cls, type) or getattr(home, cls.__qualname__, None) is not cls:
        fingerprint.COPIED[id(cls)] = header["values"], [tuple(each) for each in header["files"]]
    return cls


@contextmanager
def _by_value_unless_importable(cls: object) -> Iterator[None]:
    """A module that was loaded from a path has a name under which no other process finds it."""
    lost = [
        sys.modules[name]
        for name in set(fingerprint.modules_of(cls)) & set(sys.modules)
        if name not in ("__main__", *cloudpickle.list_registry_pickle_by_value())
        and not any(finder.find_spec(name.partition(".")[0], None) for finder in sys.meta_path)
    ]
    for module in lost:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in lost:
            cloudpickle.unregister_pickle_by_value(module)


def _place_of(code: CodeType) -> str:
    """A kernel names each cell by a temporary file, which tells the user nothing."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    named = shell.compile.format_code_name(code.co_filename) if shell else None
    return f"cell {named[1]}" if named else code.co_filename


def _placed(code: CodeType) -> CodeType:
    inner = tuple(_placed(each) if isinstance(each, CodeType) else each for each in code.co_consts)
    return code.replace(co_filename=_place_of(code), co_consts=inner)


class _ClassPickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(_placed(value)),)  # cloudpickle would drop the place
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            # With its tracking number, loading the copy in this process would overwrite the original.
            make, (*arguments, _, extra), *state = reduced
            return make, (*arguments, None, extra), *state
        return reduced


class _ValueHasher:
    """Hashes what the pickler would write, less all that differs from one kernel to the next."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.modules: set[str] = set()
        """Those that the value refers to by name."""
        self.beside: set[fingerprint.OwnFile] = set()
        """Files in the current folder that its code may import."""
        self.places: list[tuple[str, str]] = []
        self._pickler = _ClassPickler(io.BytesIO())
        self._seen: dict[int, tuple[int, Any]] = {}

    def add(self, value: Any) -> None:
        kind = type(value)
        if value is None or value is Ellipsis or kind in (bool, int, float, complex, str):
            self._note(repr(value))
        elif kind in (bytes, bytearray):
            self._note(hashlib.sha256(value).hexdigest())
        elif kind is tuple:
            self._add_all("tuple", value)
        elif kind in (set, frozenset):
            self._add_all("set", sorted(value, key=repr))
        elif kind is CodeType:
            self._add_code(value)
        elif id(value) in self._seen:
            self._note(f"as {self._seen[id(value)][0]}")
        else:
            self._seen[id(value)] = len(self._seen), value
            self._add_object(value)

    def _add_object(self, value: Any) -> None:
        if type(value) is list:
            return self._add_all("list", value)
        if type(value) is dict:
            kept = [item for item in value.items() if not (isinstance(item[0], str) and item[0] in _BLANK)]
            # The pickler lists a function's globals in no fixed order.
            kept = [(k, sorted(v.items()) if k == "__globals__" else v) for k, v in kept]
            return self._add_all("dict", kept)
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            # Pickled, a tensor holds its address in memory.
            flat = value.detach().cpu().to_dense().contiguous().reshape(-1).view(torch.uint8)
            return self._add_all("tensor", [str(value.dtype), tuple(value.shape), flat.numpy().tobytes()])
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        reduced = self._pickler.reducer_override(value)
        if reduced is NotImplemented and type(value) in self._pickler.dispatch_table:
            reduced = self._pickler.dispatch_table[type(value)](value)
        elif reduced is NotImplemented:
            by_name = isinstance(value, type | type(store_class))
            reduced = value.__qualname__ if by_name else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            self.modules.add(module := getattr(value, "__module__", None) or "")
            return self._note(f"{module}.{reduced}")
        self._add_all("object", [list(part) if isinstance(part, Iterator) else part for part in reduced])

    def _add_code(self, code: CodeType) -> None:
        self.places.append((_place_of(code), str(list(code.co_lines()))))
        here = os.getcwd()
        files = (os.path.join(here, f"{name}.py") for name in code.co_names)
        self.beside |= {(file, here, None) for file in files if os.path.isfile(file)}
        names = code.co_names, code.co_varnames, code.co_freevars, code.co_argcount, code.co_kwonlyargcount
        self._add_all("code", [code.co_code, code.co_exceptiontable, code.co_consts, code.co_flags, *names])

    def _add_all(self, label: str, values: Any) -> None:
        self._note(f"{label} of {len(values)}")
        for value in values:
            self.add(value)

    def _note(self, text: str) -> None:
        self.digest.update(text.encode(errors="backslashreplace") + b"\0")
