"""Builds the plugin on first use, into the user's cache, and loads it."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import threading
from pathlib import Path

from hil.files.cache import draft_of, in_turn, user_cache
from hil.radio.findings import BenchError
from hil.radio.soapy.bindings import INSTALL, load_bindings, load_module

_SOURCES = Path(__file__).parent / "plugin"
_FLAGS = ("-std=c++17", "-O2", "-fno-math-errno", "-shared", "-fPIC", "-pthread")
_TIMEOUT_S = 600.0
_CHECK = "virtual radio"
_REMEDY = f"On Debian or Ubuntu: {INSTALL} g++ libsoapysdr-dev. CXX names another compiler."

_lock = threading.Lock()
_loaded = threading.Event()


def load_plugin() -> None:
    with _lock:
        if not _loaded.is_set():
            path = build_plugin()
            fault = load_module(str(path))
            if fault:
                raise BenchError(_CHECK, f"The virtual radio does not load: {fault}.", f"Delete {path}.")
            _loaded.set()


def build_plugin() -> Path:
    """The built plugin. It appears whole or not at all, so any number of processes may ask at once."""
    key = hashlib.sha256(repr((_FLAGS, platform.machine(), load_bindings().getABIVersion())).encode())
    for source in sorted(_SOURCES.glob("*.?pp")):
        key.update(source.read_bytes())
    folder = user_cache()
    plugin = folder / f"virtual-{key.hexdigest()[:16]}.so"
    if not plugin.exists():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with in_turn(folder / "virtual.lock", _TIMEOUT_S):
                if not plugin.exists():
                    _compile(plugin)
        except OSError as error:
            raise BenchError(
                _CHECK,
                f"The virtual radio cannot be built in {folder}: {error.strerror}.",
                "Set XDG_CACHE_HOME to a folder that you can write to.",
            ) from error
    return plugin


def _compile(plugin: Path) -> None:
    compiler = shutil.which(os.environ.get("CXX", "g++"))
    if compiler is None:
        raise BenchError(
            _CHECK, "The virtual radio is built on first use, and there is no C++ compiler.", _REMEDY
        )
    print("Building the virtual radio, once.", file=sys.stderr, flush=True)
    prefix = Path(sys.prefix)
    conda = (prefix / "include" / "SoapySDR").is_dir()
    places = [f"-I{prefix}/include", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib"] if conda else []
    with draft_of(plugin) as built:
        command = [compiler, *_FLAGS, *places, str(_SOURCES / "device.cpp"), "-o", str(built), "-lSoapySDR"]
        try:
            done = subprocess.run(
                command, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_S
            )
        except subprocess.TimeoutExpired as error:
            raise BenchError(_CHECK, f"{compiler} did not finish in {_TIMEOUT_S:g} s.", _REMEDY) from error
        if done.returncode:
            lines = done.stderr.splitlines() or ["it gave no reason"]
            reason = next((line for line in lines if "error" in line), lines[0])
            raise BenchError(_CHECK, f"The virtual radio does not build: {reason}.", _REMEDY)
