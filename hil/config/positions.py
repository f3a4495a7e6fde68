"""Where a real UE learns its position."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.config.section import FilePath, Section, class_reference
from hil.files.spelling import fold


class PositionSettings(Section):
    """One fixed place, a file of waypoints, or a GPS receiver behind gpsd."""

    source: Literal["fixed", "waypoints", "gpsd"] = "fixed"
    """Where positions come from. Unset, it is `waypoints` if a file is named, and `fixed` otherwise."""
    position: tuple[float, float] = (0.0, 0.0)
    """The fixed place: x and y in metres, or latitude and longitude in degrees with `geographic`."""
    geographic: bool = False
    """Whether `position` is a latitude and a longitude. A waypoint file says so in its header."""
    columns: dict[str, float] = Field(default_factory=dict)
    """Other side information that never changes, by name, for a prior that uses it."""
    waypoints: FilePath | None = None
    """A CSV file with `x`,`y` or `lat`,`lon`, and optionally `name`, `trials`, `drive`, `time`,
    `accuracy_m` and numeric features."""
    trials_per_waypoint: int = Field(default=1, ge=1, le=10**9)
    """Trials at each waypoint that has no `trials` of its own."""
    prompt: bool = True
    """Ask for the UE to be moved to each waypoint, and wait for Enter."""
    prompt_timeout_s: float = Field(default=1800.0, gt=0, le=7 * 86400)
    """How long to wait for Enter before the run ends."""
    gpsd_host: str = Field(default="127.0.0.1", min_length=1, max_length=253)
    """The machine on which gpsd runs."""
    gpsd_port: int = Field(default=2947, ge=1, le=65535)
    """The port of gpsd."""
    fix_timeout_s: float = Field(default=30.0, gt=0, le=86400)
    """How long to wait for a fresh GPS fix before the run ends."""
    max_fix_age_s: float = Field(default=2.0, gt=0, le=86400)
    """A fix older than this is not used."""
    extrapolate: bool = False
    """Move gpsd's fix on by its speed and track as it ages. Fixes may be a second apart."""
    drive_gap_s: float = Field(default=10.0, gt=0, le=7 * 86400)
    """With `in_order`, a longer pause between two alignments starts a new drive."""
    sensor_class: FilePath | None = None
    """`file.py:Class` or `package.module:Class`, whose `read(position)` returns side information, as from a
    camera. It runs under `--virtual` too."""
    sensor_features: dict[str, Annotated[int, Field(ge=1, le=1 << 20)]] = Field(default_factory=dict)
    """The name of each feature that it returns, and how many numbers that has."""
    sensor_options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for the class."""
    sensor_timeout_s: float = Field(default=5.0, gt=0, le=3600)
    """How long one `read` may take before the run ends."""

    _names_a_class = field_validator("sensor_class")(class_reference)

    @model_validator(mode="before")
    @classmethod
    def _source_follows_the_file(cls, data: object) -> object:
        if isinstance(data, dict) and data.get("waypoints") and "source" not in data:
            return {**data, "source": "waypoints"}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.source == "waypoints" and self.waypoints is None:
            raise ValueError("`source: waypoints` needs a file; add `waypoints: FILE.csv`")
        if self.source == "fixed" and self.waypoints is not None:
            raise ValueError("`source: fixed` would ignore the waypoint file; set `source: waypoints`")
        if (self.sensor_class is None) != (not self.sensor_features):
            raise ValueError(
                "a sensor needs both `sensor_class: FILE.py:Class` and the size of each of its features, as "
                "in `sensor_features: {embedding: 512}`"
            )
        taken = ["position", *map(fold, self.columns)]
        for name in map(fold, self.sensor_features):
            if name in taken:
                raise ValueError(f"`{name}` under `sensor_features` has another source too; rename it")
            taken.append(name)
        if self.geographic and self.source == "fixed":
            latitude, longitude = self.position
            if abs(latitude) > 90 or abs(longitude) > 180 or self.position == (0, 0):
                raise ValueError(
                    "with `geographic`, `position` is [latitude, longitude], within 90 and 180 degrees "
                    "and not 0, 0; check that the two are not swapped"
                )
        return self

    def unsensed(self, features: Sequence[str]) -> tuple[str, ...]:
        """Those of these features that do not come from the sensor."""
        sensed = set(map(fold, self.sensor_features))
        return tuple(name for name in features if fold(name) not in sensed)

    @property
    def sensor_wait_s(self) -> float:
        return self.sensor_timeout_s if self.sensor_class else 0.0

    @property
    def wait_s(self) -> float:
        """The longest that one `locate` may block."""
        if self.source == "gpsd":
            return self.fix_timeout_s + self.sensor_wait_s
        return self.prompt_timeout_s * (self.source == "waypoints" and self.prompt) + self.sensor_wait_s
