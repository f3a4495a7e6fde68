"""`hil.sweep` and `hil.report` are packages, and are also called as the functions of those names."""

import importlib
import inspect
import sys
from types import ModuleType
from typing import Any


class CallablePackage(ModuleType):
    """Importing a package binds it to its name in `hil`, where it would otherwise hide the function."""

    @property
    def __wrapped__(self) -> Any:
        return getattr(importlib.import_module("hil.api.sweeps"), self.__name__.removeprefix("hil."))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    # What `help`, a notebook's `?` and `typing.get_type_hints` read.
    __signature__ = property(lambda self: inspect.signature(self.__wrapped__))
    __annotations__ = property(lambda self: self.__wrapped__.__annotations__)
    __doc__ = property(lambda self: self.__wrapped__.__doc__)


def make_callable(package: str) -> None:
    sys.modules[package].__class__ = CallablePackage
