"""Keeps a user's policy reproducible when it draws from generators other than `belief.rng`.

A generator that lives through many alignments gives each one numbers that depend on which others the process
has done, and so on the workers and on where a run was resumed. Those that can be found are therefore seeded
anew for each alignment, and put back as they were after it. What draws on the system's entropy can only be
warned of.
"""

import dis
import hashlib
import random
import sys
import threading
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from itertools import islice
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from hil.errors import HilWarning
from hil.policies.user_code import LIBRARIES

_MOST_OBJECTS = 20_000
_MOST_ITEMS = 256  # of one list or dictionary
_SEEDED_BY_ARGUMENT = {"default_rng", "RandomState", "Random", "SeedSequence", "PCG64", "Philox", "seed"}
_NEVER_SEEDED = {"SystemRandom", "urandom", "secrets", "uuid4"}
_TORCH_DRAWS = {"rand", "randn", "randint", "randperm", "rand_like", "randn_like", "multinomial", "bernoulli"}


class _PythonSource:
    def __init__(self, source: Any) -> None:
        self.source = source

    def state(self) -> Any:
        return self.source.getstate()

    def restore(self, state: Any) -> None:
        self.source.setstate(state)

    def seed(self, key: int) -> None:
        self.source.seed(key)


class _NumpySource(_PythonSource):
    """A bit generator, which is all the state that a `Generator` has."""

    def state(self) -> Any:
        return self.source.state

    def restore(self, state: Any) -> None:
        self.source.state = state

    def seed(self, key: int) -> None:
        self.source.state = type(self.source)(key).state


class _LegacySource(_PythonSource):
    """A `RandomState`, which also keeps every second Gaussian number for the next call."""

    def state(self) -> Any:
        return self.source.get_state(legacy=False)

    def restore(self, state: Any) -> None:
        self.source.set_state(state)

    def seed(self, key: int) -> None:
        self.source.seed([key & 0xFFFFFFFF, key >> 32])


class _CallersGlobals:
    """Within a `with` block, the program's own `np.random` and `random` are set aside.

    Blocks of several threads may overlap, so the first one sets them aside and the last one puts them back.
    """

    def __init__(self) -> None:
        self._lock, self._blocks = threading.RLock(), 0
        self._numpy: Any = np.random  # whose type stubs lack the functions for its bit generator
        self._stand_in = np.random.MT19937(0)

    def __enter__(self) -> None:
        with self._lock:
            if not self._blocks:
                self._bits, self._state = self._numpy.get_bit_generator(), self._numpy.get_state(legacy=False)
                self._python = random.getstate()
                self._numpy.set_bit_generator(self._stand_in)
            self._blocks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._blocks -= 1
            if not self._blocks:
                self._numpy.set_bit_generator(self._bits)
                if self._state["has_gauss"]:  # a change of bit generator drops the spare Gaussian number
                    self._numpy.set_state(self._state)
                random.setstate(self._python)


_CALLERS_GLOBALS = _CallersGlobals()


class Generators:
    """The global generators of `numpy.random` and `random`, and those that can be reached from `root`."""

    def __init__(self, root: object = None, package: str = "") -> None:
        """Installed code is searched only within `package`, which is the policy's own."""
        self.held: dict[int, _PythonSource] = {}
        self.unseeded = ""
        """Names a source of numbers that no seed decides, if there is one."""
        for each in _reachable(root, package):
            if isinstance(each, CodeType):
                self.unseeded = self.unseeded or _unseeded_call(each)
            elif source := _source(each):
                self.held[id(source.source)] = source
                if _from_entropy(source.source):
                    self.unseeded = self.unseeded or "a generator that was made without a seed"
        self._sources = [_LegacySource(np.random), _PythonSource(random), *self.held.values()]
        self._borrowed = False
        self._salts = [0, 1, *(_digest(each) for each in self.held.values())]

    def keep_global_seeds(self) -> None:
        """So that a seed that the policy just gave `np.random` or `random` still chooses the numbers."""
        self._salts[:2] = map(_digest, self._sources[:2])

    @contextmanager
    def seeded(self, key: int) -> Iterator[None]:
        """Within the block each depends on `key`, and on the seed that the user gave it.

        Only the outermost block puts them back, which takes as long as seeding them.
        """
        with nullcontext() if self._borrowed else self._borrowing():
            for source, salt in zip(self._sources, self._salts, strict=True):
                source.seed(key ^ salt)
            yield

    @contextmanager
    def _borrowing(self) -> Iterator[None]:
        states = [each.state() for each in self.held.values()]
        self._borrowed = True
        try:
            with _CALLERS_GLOBALS:
                yield
        finally:
            self._borrowed = False
            for source, state in zip(self.held.values(), states, strict=True):
                source.restore(state)

    def position(self) -> list[int]:
        """Changes when any of them is drawn from."""
        return [_digest(each) for each in self._sources]

    def spawned(self) -> int:
        """How many generators they have spawned. The next one depends on that count, which cannot be set."""
        return sum(
            getattr(_seed_sequence(each.source), "n_children_spawned", 0) for each in self.held.values()
        )


class PolicyGenerators:
    """The `Generators` of one policy, from its `__init__` on. It warns of those that cannot be seeded."""

    def __init__(self, cls: type, name: str) -> None:
        self._name, self._package = name, cls.__module__.partition(".")[0]
        self._known = Generators(cls, self._package)
        self._policy: object = None
        self._spawned = 0
        self._late: list[dict[int, _PythonSource]] = []

    def made(self, policy: object) -> None:
        """To be called in the `seeded` block of its `__init__`, while the seeds that it set still stand."""
        self._policy, self._known = policy, Generators(policy, self._package)
        self._known.keep_global_seeds()
        self._spawned = self._known.spawned()
        if self._known.unseeded:
            self._warn(f"takes random numbers from {self._known.unseeded}")

    def seeded(self, key: int) -> AbstractContextManager[None]:
        return self._known.seeded(key)

    def position(self) -> list[int]:
        return self._known.position()

    def look_again(self) -> None:
        """After each of the first two alignments, for a generator that one made and kept, or spawned."""
        if len(self._late) < 2:
            self._late.append(Generators(self._policy, self._package).held)
            if len(self._late) == 2 and (self._late[0].keys() & self._late[1]) - self._known.held.keys():
                self._warn("keeps a random generator that it made after __init__")
            if len(self._late) == 1 and self._known.spawned() > self._spawned:
                self._warn("spawns random generators from one that it keeps")

    def _warn(self, fault: str) -> None:
        warnings.warn(
            f"The policy {self._name} {fault}, so its results may change with the workers, after a resume "
            "and in a replay. Draw from belief.rng, or in align_many from beliefs.rngs[row].",
            HilWarning,
            stacklevel=1,
        )


def _digest(source: _PythonSource) -> int:
    return int.from_bytes(hashlib.sha256(repr(_plain(source.state())).encode()).digest()[:8], "little") >> 1


def _plain(state: Any) -> Any:
    if isinstance(state, dict):
        return [_plain(each) for each in state.values()]
    return state.tolist() if isinstance(state, np.ndarray) else state


def _source(value: object) -> _PythonSource | None:
    """None also for the global ones, which `from random import choice` leads to."""
    if isinstance(value, np.random.Generator | np.random.BitGenerator):
        return _NumpySource(getattr(value, "bit_generator", value))
    if isinstance(value, np.random.RandomState) and value is not getattr(np.random.rand, "__self__", None):
        return _LegacySource(value)
    if type(value) is random.Random and value is not getattr(random.random, "__self__", None):
        return _PythonSource(value)
    return None


def _seed_sequence(source: object) -> object:
    return getattr(getattr(source, "_bit_generator", source), "seed_seq", None)


def _from_entropy(source: object) -> bool:
    """Without a seed, numpy takes 128 bits from the system."""
    entropy = getattr(_seed_sequence(source), "entropy", None)
    return isinstance(entropy, int) and entropy >> 96 > 0


def _unseeded_call(code: CodeType) -> str:
    """From the bytecode, since a class from a notebook has no source file."""
    skipped = ("PRECALL", "PUSH_NULL", "KW_NAMES")
    steps = [each for each in dis.get_instructions(code) if each.opname not in skipped]
    line = code.co_firstlineno
    for index, step in enumerate(steps):
        line = (step.positions and step.positions.lineno) or line
        if step.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD") and (
            step.argval in _NEVER_SEEDED
            or (step.argval in _TORCH_DRAWS and "torch" in code.co_names)
            or (step.argval in _SEEDED_BY_ARGUMENT and _passes_no_seed(steps[index + 1 : index + 3]))
        ):
            return f"{step.argval} at {code.co_filename}, line {line}"
    return ""


def _passes_no_seed(steps: list[dis.Instruction]) -> bool:
    """Whether these two instructions call what was just loaded with nothing, or with None."""
    done = [(step.opname, step.argval) for step in steps]
    return done[:1] == [("CALL", 0)] or done == [("LOAD_CONST", None), ("CALL", 1)]


def _reachable(root: object, package: str) -> Iterator[object]:
    """Breadth first, through attributes, containers, and the names that the user's own functions use."""
    waiting, seen = deque([root]), {id(root): root}
    while waiting and len(seen) < _MOST_OBJECTS:
        yield (value := waiting.popleft())
        for part in _parts(value, package):
            if id(part) not in seen and not isinstance(part, str | bytes | int | float | np.ndarray):
                seen[id(part)] = part
                waiting.append(part)
    yield from waiting


def _parts(value: Any, package: str) -> list[Any]:
    if isinstance(value, dict | list | tuple | deque):
        items = value.values() if isinstance(value, dict) else value
        return list(islice(items, _MOST_ITEMS))
    if isinstance(value, CodeType):
        return list(value.co_consts)
    if isinstance(value, FunctionType):
        wrapped = [getattr(value, "__wrapped__", None)]
        if not _is_own(value.__globals__.get("__name__", ""), package):
            return wrapped
        named = [value.__globals__.get(name) for name in _global_names(value.__code__)]
        cells = [cell.cell_contents for cell in value.__closure__ or () if _is_set(cell)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *named, *cells, *wrapped]
    if isinstance(value, MethodType | BuiltinMethodType | staticmethod | classmethod | property):
        return [getattr(value, name, None) for name in ("__self__", "__func__", "fget")]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, type):
        return [
            each
            for base in value.__mro__
            if _is_own(base.__module__, package)
            for each in vars(base).values()
        ]
    if isinstance(value, ModuleType):
        own = _is_own(value.__name__, package)
        return [each for name, each in vars(value).items() if own and not name.startswith("__")]
    slots = [name for name, each in vars(type(value)).items() if isinstance(each, MemberDescriptorType)]
    in_slots = [getattr(value, name, None) for name in slots if hasattr(type(value), "__slots__")]
    return [type(value), *getattr(value, "__dict__", {}).values(), *in_slots]


def _is_set(cell: CellType) -> bool:
    try:
        return cell.cell_contents is not None
    except ValueError:
        return False


def _global_names(code: CodeType) -> list[str]:
    """Not those of attributes: `belief.rng` has nothing to do with a notebook's `rng`."""
    own = (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _global_names(each))
    return [*own, *inner]


def _is_own(module: str, package: str) -> bool:
    top, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None) or ""
    installed = file.startswith(LIBRARIES) or "-packages/" in file or top in sys.stdlib_module_names
    return top != "hil" and (top == package or not installed)
