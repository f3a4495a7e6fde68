"""Where the channels of a simulation come from."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hil.config.section import FilePath, Section


class SceneChange(Section):
    """The mast is turned while the experiment runs, which moves every path to another beam."""

    at_trial: int = Field(ge=0, le=10**10)
    """The first trial that sees the changed scene."""
    turn_deg: float = Field(12.0, ge=-90, le=90)
    """How far the array's broadside turns, towards its last element."""


class Clusters(Section):
    """The paths of the `saleh-valenzuela` scenario."""

    count: int = Field(4, ge=1, le=16)
    """Clusters at each location: the direct one, and the rest from scatterers."""
    rays: int = Field(3, ge=1, le=16)
    """Rays in a cluster, each with a Rayleigh gain."""
    spread_deg: float = Field(0.5, ge=0, le=30)
    """Standard deviation of a ray's angle about its cluster's."""
    decay_db: float = Field(4.0, ge=0, le=60)
    """How much weaker each cluster is, on average, than the one before."""


class Scenario(Section):
    """The simulated surroundings."""

    kind: Literal["street", "drive", "table", "saleh-valenzuela", "dataset"] = "street"
    """`drive` has cars that pass along the street. `table` is the paper's Table I model, drawn from
    `prior.table`. `dataset` replays `path`."""
    path: FilePath | None = None
    """The dataset to replay."""
    scenes: Literal["test", "training"] = "test"
    """The scenes that trials are drawn from. A simulated `hil collect` uses `training`, so that a model of
    its data has never seen the scenes that it is then run on."""
    gps_error_m: float = Field(0.0, ge=0, le=1000)
    """Standard deviation of the error on each reported coordinate."""
    gps_wander_s: float = Field(0.0, ge=0, le=1e6)
    """With `in_order`, the time over which that error's correlation falls to 0.6. With 0, every trial has
    an error of its own."""
    motion: bool = False
    """[The channel moves](simulator.md#motion) while it is measured, and each path has its Doppler shift.
    It needs `period_s`, and `drive` or ray-traced data with velocities."""
    speed_kmh: float | None = Field(None, ge=0.5, le=500)
    """Of every car of `drive`, which is then met every `period_s`. Unset, each has its own, from 22 to 32."""
    change: SceneChange | None = None
    """Unset, the scene stays as it was in training."""
    clusters: Clusters = Field(default_factory=Clusters)

    @model_validator(mode="after")
    def _path_goes_with_dataset(self) -> Self:
        if self.path is not None and self.kind != "dataset":
            raise ValueError(f"the {self.kind} scenario reads no path; set `kind: dataset` or remove `path`")
        return self

    @model_validator(mode="after")
    def _can_move(self) -> Self:
        if self.motion and self.kind not in ("drive", "dataset"):
            raise ValueError(
                f"motion: the users of the {self.kind} scenario stand still. Use the pipeline `drive`, or "
                "ray-traced data with velocities"
            )
        if self.speed_kmh is not None and self.kind != "drive":
            raise ValueError(
                f"speed_kmh sets the speed of the cars of `drive`, and the {self.kind} scenario has none. "
                "Remove it, or use the pipeline `drive`"
            )
        return self
