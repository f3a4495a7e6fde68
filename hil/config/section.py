"""The base of every part of a schema."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Frozen, and strict about unknown keys. The docstring under a field is its reference entry."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


FilePath = Annotated[str, "path"]
"""A path. The loader makes it absolute: from the YAML file's folder, or the current one for an override."""
