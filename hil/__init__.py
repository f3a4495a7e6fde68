"""A hardware-in-the-loop testbed for beam alignment at low SNR.

`__init__.pyi` lists the Python API. Each name is imported on first use, so that commands start quickly.
"""

import importlib

import lazy_loader

from hil._released import forward_released_paths

_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    # These are packages too (see `_callable`), which lazy_loader would replace with the functions.
    return importlib.import_module(f"hil.{name}") if name in ("report", "sweep") else _import_name(name)


forward_released_paths()
