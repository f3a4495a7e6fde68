"""The base of every part of a schema."""

from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, ValidationError


class Section(BaseModel):
    """Frozen, and strict about unknown keys. The docstring under a field is its reference entry."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


FilePath = Annotated[str, "path"]
"""A path. The loader makes it absolute: from the YAML file's folder, or the current one for an override."""


def class_reference(text: str | None) -> str | None:
    """Validates a `FilePath` that names a user's class."""
    if text is None:
        return None
    source, _, name = text.rpartition(":")
    if not source or not name.isidentifier():
        raise ValueError("write it as file.py:Class or package.module:Class")
    # The loader takes every value for a path, which a module's name is not.
    return text if source.endswith(".py") else Path(text).name


def damage_of(error: Exception) -> str:
    """Why a stored file could not be read, in one line. It names the key if a stored setting is at fault."""
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"at {'.'.join(map(str, ('setup', *first['loc'])))}: {first['msg']}"
    return (f"no {error}" if isinstance(error, KeyError) else str(error)).partition("\n")[0]
