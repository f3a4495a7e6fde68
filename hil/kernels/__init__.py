"""Compiled twins of the numpy code on the hot paths. Both give the same bits.

`pip install` builds them where there is a C compiler (hatch_build.py). That build runs this file with none
of hil's dependencies at hand, so it imports only the standard library.
"""

import hashlib
import importlib.util
import os
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import Any

SWITCH = "HIL_KERNELS"
"""Set this environment variable to 0 for numpy alone, or to the folder of a build made elsewhere."""

LIBRARY = "_compiled" + EXTENSION_SUFFIXES[0]
CHECKSUMS = LIBRARY + ".sha256"

_FOLDER = Path(__file__).parent
_SOURCES = ("[a-z]*.[ch]", "[a-z]*.pxi", "_compiled.pyx", "constants.py")


def twin(name: str, *arguments: Any) -> Any:
    """The result of that kernel, or None if the numpy code must do the work.

    A kernel refuses arguments that do not fit together or are too large for it, and then changes nothing.
    So any error that the user sees comes from the Python code, and is the same on both paths.
    """
    try:
        return (module := compiled()) and getattr(module, name)(*arguments)
    except (TypeError, ValueError, IndexError, OverflowError):
        return None


@cache
def compiled() -> ModuleType | None:
    return _load()[0]


def which_path() -> str:
    """`compiled`, or `numpy` with the reason and the remedy."""
    module, reason = _load()
    return "compiled" if module else f"numpy ({reason})"


def checksums(folder: Path) -> list[str]:
    """Of the sources as they are now, and of the library in that folder. The build stores both there."""
    sources = b"".join(path.read_bytes() for kind in _SOURCES for path in sorted(_FOLDER.glob(kind)))
    return [hashlib.sha256(each).hexdigest() for each in (sources, (folder / LIBRARY).read_bytes())]


@cache
def _load() -> tuple[ModuleType | None, str]:
    if (switch := os.environ.get(SWITCH) or "1") == "0":
        return None, f"{SWITCH}=0"
    folder = _FOLDER if switch == "1" else Path(switch)
    if not (folder / LIBRARY).exists():
        # pip hides a build's errors, and would reuse the wheel that it built from an sdist with no compiler.
        remedy = (
            "install a C compiler and Python's headers, then hil again with "
            "pip's `-v --no-cache-dir --force-reinstall --no-deps`, which shows any error of the compiler"
        )
        return None, f"the kernels are not built: {remedy}" if switch == "1" else f"{SWITCH} names no build"
    try:
        # Loading a library that was cut short would end the process with SIGBUS, so it is checked first.
        (sources, library), stored = checksums(folder), (folder / CHECKSUMS).read_text().split()
        if stored[1:] != [library]:
            return None, f"{folder / LIBRARY} is damaged: install hil again"
        if stored[0] != sources:
            return None, "the kernels' sources have changed since they were built: install hil again"
        spec = importlib.util.spec_from_file_location("hil.kernels._compiled", folder / LIBRARY)
        assert spec and spec.loader
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    except (OSError, ImportError, ValueError) as error:
        return None, f"the kernels cannot be loaded, so install hil again: {error}"
    return module, ""
