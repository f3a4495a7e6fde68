"""How a dataset is read."""

from typing import Literal

from pydantic import Field

from hil.config.section import Section


class DatasetSettings(Section):
    """Settings for readers, where the files leave a choice."""

    rotation_deg: float | None = Field(default=None, ge=-360, le=360)
    """Azimuth of the array's broadside in a DeepMIMO scene. Unset, the array faces the users."""
    tx_set: int | None = Field(default=None, ge=0, le=999)
    """The DeepMIMO set that holds the base station: `t001` in a file's name. Unset, the first."""
    tx_index: int | None = Field(default=None, ge=0, le=999)
    """The base station within that set: `tx000` in a file's name. Unset, the first."""
    rx_set: int | None = Field(default=None, ge=0, le=999)
    """The DeepMIMO set that holds the users: `r000` in a file's name. Unset, the largest."""
    first_beam: int | None = Field(default=None, ge=0, le=1)
    """The number that the file gives to the first beam. Unset, it is 0, and signs of a 1 are reported."""
    max_samples: int | None = Field(default=None, ge=10)
    """Keep a fixed random choice of this many rows, to fit a large dataset into memory."""
    split: Literal["random", "in-order"] | None = None
    """How data with one scene is divided: into random groups, or into runs of consecutive rows. Unset, it is
    `in-order` for data with no positions or that is known to be one recording, and `random` otherwise."""
