"""Finds SoapySDR's Python bindings, which come from the system and are invisible to a virtual environment."""

import glob
import importlib.util
import os
import re
import sys
import threading
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import ModuleType

from hil.radio.findings import BenchError

PATH_VARIABLE = "HIL_SOAPY_PATH"
INSTALL = "sudo apt-get install --no-install-recommends"

_FOLDERS = (
    "/usr/local/lib*/python3*/*-packages",
    "/usr/lib*/python3*/*-packages",
    "/opt/homebrew/lib/python3*/site-packages",
)
_lock = threading.Lock()
_extra_modules: list[str] = []


def load_bindings() -> ModuleType:
    """The `SoapySDR` module, with the installed drivers loaded."""
    with _lock:
        return _load(os.environ.get(PATH_VARIABLE, ""))


def load_module(path: str) -> str:
    """Load a driver from outside SoapySDR's folders. Returns the reason if it does not load."""
    fault: str = load_bindings().loadModule(path)
    if not fault:
        _extra_modules.append(path)
    return fault


def extra_modules() -> list[str]:
    return list(_extra_modules)


def device_string(arguments: Mapping[str, str]) -> str:
    """The only form in which to give `Device.make` and `Device.enumerate` their arguments.

    `make` also takes a list of strings, and bindings made by SWIG 4.2 or later take a dict for the list of
    its keys. The pairs of a device string cannot hold a comma, so joining them again loses nothing.
    """
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def installed_drivers() -> dict[str, str]:
    """Each driver that a module has registered, with the reason that it failed to load, if it did."""
    soapy = load_bindings()
    drivers: dict[str, str] = {}
    for module in (*soapy.listModules(), *_extra_modules):
        drivers.update(dict(soapy.getLoaderResult(module)))
    return drivers


@cache
def _load(chosen_folder: str) -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # raised by SWIG's own types
        try:
            if chosen_folder:
                soapy = _load_from([chosen_folder])
            elif "SoapySDR" in sys.modules or importlib.util.find_spec("SoapySDR"):
                soapy = importlib.import_module("SoapySDR")
            else:
                soapy = _load_from([found for pattern in _FOLDERS for found in sorted(glob.glob(pattern))])
        except BenchError:
            raise
        except Exception as error:  # bindings made for another version of the library raise no narrower kind
            raise BenchError(
                "bindings",
                f"SoapySDR's Python bindings are there but do not load: {' '.join(str(error).split())}.",
                f"Install them again ({INSTALL} --reinstall python3-soapysdr), and run `sudo ldconfig` "
                "if you built SoapySDR yourself.",
            ) from error
    # Loading one module by hand, as the virtual radio does, would turn the automatic loading off.
    soapy.loadModules()
    return soapy


def _load_from(folders: list[str]) -> ModuleType:
    ours = f"{sys.version_info.major}.{sys.version_info.minor}"
    others = []
    for folder in map(Path, folders):
        for extension in sorted(folder.glob("_SoapySDR*.so")):
            version = _python_version(extension)
            if version not in (None, ours):
                others.append((version, folder))
            elif (folder / "SoapySDR.py").is_file():
                # Only these two: the folder also holds the system's numpy, which must stay out of sight.
                _execute("_SoapySDR", extension)
                return _execute("SoapySDR", folder / "SoapySDR.py")
    if others:
        version, folder = others[0]
        raise BenchError(
            "bindings",
            f"SoapySDR's bindings in {folder} are built for Python {version}, and hil runs on Python {ours}.",
            f"Make the virtual environment with that Python (python{version} -m venv .venv; hil needs 3.11 "
            "or later), or use conda: conda install -c conda-forge soapysdr.",
        )
    where = f" in {folders[0]} ({PATH_VARIABLE})" if os.environ.get(PATH_VARIABLE) else ""
    raise BenchError(
        "bindings",
        f"SoapySDR's Python bindings were not found{where}. They are not on PyPI.",
        f"On Debian or Ubuntu: {INSTALL} python3-soapysdr. With conda: conda install -c conda-forge "
        f"soapysdr. If they are installed elsewhere, set {PATH_VARIABLE} to the folder of SoapySDR.py.",
    )


def _python_version(extension: Path) -> str | None:
    found = re.search(r"cpython-(3)(\d+)", extension.name) or re.search(r"python(3)\.(\d+)", str(extension))
    return f"{found[1]}.{found[2]}" if found else None


def _execute(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
