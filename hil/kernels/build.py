"""Builds a C file on first use, into the user's cache, and loads it. Failing that, numpy does the work."""

import hashlib
import importlib.util
import os
import platform
import shlex
import subprocess
import sysconfig
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.files.cache import draft_of, user_cache

SWITCH = "HIL_KERNELS"
"""Set this environment variable to 0 for numpy alone."""

_HEADER = Path(__file__).with_name("kernel.h")
# No flag here may change a result: contraction would fuse a product and a sum into one rounding.
_FLAGS = ("-O3", "-march=native", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math")
_TIMEOUT_S = 120.0


def kernels_of(source: Path) -> Callable[[], Any]:
    """A function that gives the module of that C file, or None if it is switched off or cannot be built."""
    return cache(partial(_load, source))


def _load(source: Path) -> Any:
    if os.environ.get(SWITCH) == "0":
        return None
    with suppress(OSError, ImportError, ValueError, subprocess.SubprocessError):
        facts = repr(
            (_FLAGS, sysconfig.get_config_var("SOABI"), np.__version__, _instruction_sets())
        ).encode()
        key = hashlib.sha256(facts + _HEADER.read_bytes() + source.read_bytes()).hexdigest()[:16]
        library = user_cache() / "kernels" / f"{source.stem}-{key}.so"
        if not library.exists():
            _compile(source, library)
        spec = importlib.util.spec_from_file_location("kernels", library)
        return spec and importlib.util.module_from_spec(spec)
    return None


def _instruction_sets() -> str:
    """Hosts with different CPUs may share one home folder."""
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()


def _compile(source: Path, library: Path) -> None:
    library.parent.mkdir(parents=True, exist_ok=True)
    with draft_of(library) as built:
        headers = (f"-I{sysconfig.get_path('include')}", f"-I{np.get_include()}", f"-I{_HEADER.parent}")
        command = [*shlex.split(os.environ.get("CC", "cc")), *_FLAGS, "-shared", "-fPIC", *headers]
        subprocess.run(
            [*command, str(source), "-o", str(built), "-lm"],
            stdin=subprocess.DEVNULL,
            capture_output=not os.environ.get("HIL_DEBUG"),
            timeout=_TIMEOUT_S,
            check=True,
        )
