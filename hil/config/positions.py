"""Where a real UE learns its position."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hil.config.section import FilePath, Section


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
        if self.geographic and self.source == "fixed":
            latitude, longitude = self.position
            if abs(latitude) > 90 or abs(longitude) > 180 or self.position == (0, 0):
                raise ValueError(
                    "with `geographic`, `position` is [latitude, longitude], within 90 and 180 degrees "
                    "and not 0, 0; check that the two are not swapped"
                )
        return self

    @property
    def wait_s(self) -> float:
        """The longest that one `locate` may block."""
        if self.source == "gpsd":
            return self.fix_timeout_s
        return self.prompt_timeout_s if self.source == "waypoints" and self.prompt else 0.0
