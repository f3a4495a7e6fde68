"""Where beliefs come from."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from hil.config.section import FilePath, Section
from hil.files.spelling import fold

TYPING_SLACK = 0.011
"""A row whose sum is this near to 1, such as three thirds typed as 0.33, is scaled to 1."""


class Location(Section):
    """One row of a table of known priors."""

    position: tuple[float, float]
    """x and y in metres."""
    beams: dict[int, float]
    """For each beam, the probability that it is the best here. Unlisted beams share what is left."""

    @field_validator("beams")
    @classmethod
    def _are_probabilities(cls, beams: dict[int, float]) -> dict[int, float]:
        for beam, probability in beams.items():
            if beam < 0:
                raise ValueError(f"beam {beam} is negative; beams count from 0")
            if not 0 <= probability <= 1:
                raise ValueError(f"beam {beam} has probability {probability:g}; give a fraction from 0 to 1")
        total = sum(beams.values())
        if not 0 < total <= 1 + TYPING_SLACK:
            raise ValueError(f"the probabilities sum to {total:g}; make the sum above 0 and at most 1")
        return beams


class Adaptation(Section):
    """Learning from the run's own alignments, for surroundings that change."""

    method: Literal["off", "bandit", "fine-tune"] = "off"
    """`bandit` corrects any prior. `fine-tune` also trains a model's network further, in the
    background. Neither needs torch, and neither changes the model file."""
    explore: float = Field(0.03, ge=0, le=1)
    """Share of alignments that probe an unlikely beam although the prior looks right."""
    step: float = Field(0.4, gt=0, le=1)
    """How far the bandit moves towards what one alignment says. Less is steadier, and slower to recover."""
    window: int = Field(8000, ge=10, le=100_000)
    """`fine-tune`: how many recent alignments it trains on."""
    interval: int = Field(100, ge=10, le=1_000_000)
    """`fine-tune`: trials between updates. An update is adopted one interval after it starts."""
    batches: int = Field(16, ge=1, le=1000)
    """`fine-tune`: gradient steps in an update, each on 128 alignments."""

    @field_validator("method", mode="before")
    @classmethod
    def _yaml_off(cls, method: object) -> object:
        """YAML 1.1 reads a bare `off` as false."""
        return "off" if method is False else method


class PriorSettings(Section):
    """A trained model, your own predictor, or a table of known priors."""

    model: FilePath | None = None
    """A file from `hil train`. If a table is given too, the model is used."""
    predictor: str | None = Field(None, min_length=1)
    """[Your own](training.md#your-own-predictor): `file.py:name`, `package.module:name` or `file.onnx`. It
    takes the place of a table and of a model's network; a model beside it lends its power profiles."""
    table: tuple[Location, ...] | None = Field(None, min_length=1, max_length=100_000)
    """Known priors. The row nearest to the UE is used."""
    features: tuple[str, ...] = Field(("position",), min_length=1, max_length=1024)
    """Side information, in order: `position`, and the names of numeric columns."""
    threshold: float | None = Field(None, ge=0, le=1)
    """Priors below this become 0. Unset, it is 1 / training scenes for a model, and otherwise 0."""
    accuracy_m: Annotated[float, Field(ge=0, le=1000)] | Literal["reported"] | None = None
    """Standard deviation of each coordinate of the UE's position, for the prior and the policies to allow
    for. `reported` takes what the UE states: gpsd's estimate, or `scenario.gps_error_m` in a simulation."""
    adaptation: Adaptation = Field(default_factory=Adaptation)

    def accuracy_given(self, reported_m: float | None) -> float | None:
        """The accuracy to allow for, when the UE states this one."""
        return reported_m if self.accuracy_m == "reported" else self.accuracy_m

    @field_validator("features", mode="before")
    @classmethod
    def _from_text(cls, features: object) -> object:
        return [name.strip() for name in features.split(",")] if isinstance(features, str) else features

    @field_validator("features")
    @classmethod
    def _are_distinct(cls, features: tuple[str, ...]) -> tuple[str, ...]:
        features = tuple("position" if fold(name) == "position" else name for name in features)
        for index, name in enumerate(features):
            if not name or fold(name) in map(fold, features[:index]):
                raise ValueError(f"feature {name!r} is empty or given twice; name each one once")
        return features

    @field_validator("table")
    @classmethod
    def _rows_are_apart(cls, table: tuple[Location, ...] | None) -> tuple[Location, ...] | None:
        first: dict[tuple[float, float], int] = {}
        for index, row in enumerate(table or ()):
            if first.setdefault(row.position, index) != index:
                raise ValueError(
                    f"rows {first[row.position]} and {index} have the same position; move or remove one"
                )
        return table
