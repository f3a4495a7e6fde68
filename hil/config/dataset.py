"""How a dataset is read."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from hil.config.section import Section

Axis = Literal["sample", "ue", "bs", "element", "beam", "path", "subcarrier", "time"]


def _from_text(names: object) -> object:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else names


class ColumnNames(Section):
    """The file's own names for its columns or arrays, where hil cannot tell them or takes the wrong ones."""

    x: str | None = None
    """The first coordinate, in metres."""
    y: str | None = None
    """The second coordinate, in metres."""
    lat: str | None = None
    """The latitude."""
    lon: str | None = None
    """The longitude."""
    position: str | None = None
    """Both coordinates: an array of samples x 2 or 3, or a column with cells such as `[1.5, 2]`."""
    scene: str | None = None
    """The drive, pass or day. Training and test never share one."""
    time: str | None = None
    """When each sample was taken."""
    label: str | None = None
    """The best beam. If it is named and `power` is not, the file is read as labels alone."""
    power: tuple[str, ...] = ()
    """An array of samples x beams; a pattern such as `rss_*`, or a list, of a column for each beam; or the
    one column of a long table."""
    channels: str | None = None
    """An array of complex channels."""
    beam: str | None = None
    """In a long table, the beam that a row measured."""
    ue_beam: str | None = None
    """In a long table, the UE's beam that a row measured."""
    sample: str | None = None
    """In a long table, the sweep that a row belongs to."""
    ignore: tuple[str, ...] = ()
    """Names or patterns that get no role, whatever they seem to mean. They remain side information."""

    _lists = field_validator("power", "ignore", mode="before")(_from_text)


class DatasetSettings(Section):
    """Settings for readers, where the files leave a choice."""

    rotation_deg: float | None = Field(default=None, ge=-360, le=360)
    """Azimuth of the array's broadside in a ray-traced scene. Unset, the array faces the users."""
    ue_rotation_deg: Annotated[float, Field(ge=-360, le=360)] | Literal["random"] | None = None
    """The same for `ue_array`, from +x towards +y; `random` turns it anew for each sample. Unset, it is 0."""
    tx_set: int | None = Field(default=None, ge=0, le=999)
    """The DeepMIMO set that holds the base station: `t001` in a file's name. Unset, the first."""
    tx_index: int | None = Field(default=None, ge=0, le=999)
    """The base station within that set: `tx000` in a file's name. In other data with several base stations it
    also counts from 0, and for Q-D it is the node. Unset, the first."""
    rx_set: int | None = Field(default=None, ge=0, le=999)
    """The DeepMIMO set that holds the users: `r000` in a file's name. Unset, the largest. For Q-D, the
    user's node. Unset, every node but the base station's."""
    first_beam: int | None = Field(default=None, ge=0, le=1)
    """The number that the file gives to the first beam. Unset, it is 0, and signs of a 1 are reported."""
    max_samples: int | None = Field(default=None, ge=10)
    """Keep a fixed random choice of this many rows, to fit a large dataset into memory."""
    split: Literal["random", "in-order"] | None = None
    """How data with one scene is divided: into random groups, or into runs of consecutive rows. Unset, it is
    `in-order` for data with no positions or that is known to be one recording, and `random` otherwise."""
    columns: ColumnNames = Field(default_factory=ColumnNames)
    position_unit: Literal["m", "cm", "mm", "km", "ft", "deg"] | None = None
    """Of x and y. With `deg`, x is the longitude. Unset, the names say, or else the values."""
    power_unit: Literal["linear", "db", "loss-db", "amplitude"] | None = None
    """With `loss-db` the least value is the best. Unset, the names say, or else the values."""
    unheard: float | None = None
    """The number that stands for a beam with no reading. Unset, 0 or 999 and the like do where they lie far
    beyond every reading."""
    axes: tuple[Axis, ...] | None = None
    """Of the array of channels or powers, in order. Unset, its name, shape and values say."""
    site: str | None = None
    """Which site to read from data that mixes several, such as a PCI, or 32 for DeepSense's `scenario32`."""
    part: str | None = None
    """Which sheet of a workbook, file of an archive, or group of an HDF5 or MAT file to read."""

    _lists = field_validator("axes", mode="before")(_from_text)

    @field_validator("axes")
    @classmethod
    def _axes_are_whole(cls, axes: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if axes is not None and ("sample" not in axes or not {"element", "beam"} & set(axes)):
            raise ValueError("name a `sample` axis, and an `element` or `beam` axis")
        return axes
