"""The axes of a sweep."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, field_validator

from hil.config.section import Section

MAX_VALUES = 1000

NetworkName = Literal["tuned", "paper"]
NETWORKS: tuple[NetworkName, ...] = get_args(NetworkName)


class SweepSettings(Section):
    """A sweep runs every combination of these. An axis left unset keeps the pipeline's own value."""

    policies: tuple[str, ...] | None = Field(None, min_length=1, max_length=MAX_VALUES)
    """Policies to compare."""
    baseline: str | None = None
    """The policy that paired differences count from. Unset, it is `prior-aware` if swept, else the first."""
    snr_db: tuple[Annotated[float, Field(ge=-60, le=60)], ...] | None = Field(
        None, min_length=1, max_length=MAX_VALUES
    )
    """Values of `snr_db`."""
    budget: tuple[Annotated[int, Field(ge=1, le=1 << 20)], ...] | None = Field(
        None, min_length=1, max_length=MAX_VALUES
    )
    """Values of `budget`."""
    elements: tuple[Annotated[int, Field(ge=1, le=4096)], ...] | None = Field(
        None, min_length=1, max_length=MAX_VALUES
    )
    """Values of `array.elements`. A model is trained for each size that has none."""
    gps_error_m: tuple[Annotated[float, Field(ge=0, le=1000)], ...] | None = Field(
        None, min_length=1, max_length=MAX_VALUES
    )
    """Values of `scenario.gps_error_m`."""
    snr_spread_db: tuple[Annotated[float, Field(ge=0, le=20)], ...] | None = Field(
        None, min_length=1, max_length=MAX_VALUES
    )
    """Values of `snr_spread_db`."""
    speed_kmh: tuple[Annotated[float, Field(ge=0.5, le=500)], ...] | None = Field(
        None, min_length=1, max_length=MAX_VALUES
    )
    """Values of `scenario.speed_kmh`."""
    period_s: tuple[Annotated[float, Field(ge=1e-4, le=3600)], ...] | None = Field(
        None, min_length=1, max_length=MAX_VALUES
    )
    """Values of `period_s`."""
    train_share: tuple[Annotated[float, Field(gt=0, le=1)], ...] | None = Field(
        None, min_length=1, max_length=MAX_VALUES
    )
    """Shares of the training scenes that the model learns from. The test scenes stay the same."""
    train_epochs: int = Field(100, ge=1, le=100_000)
    """Epochs for any model that is trained on demand, in a sweep or in a run."""
    train_network: NetworkName | None = None
    """Its network. Unset, it is of the same kind as the pipeline's model, or the `paper`'s if there is none,
    but `tuned` for features that are new to it, other than the position."""
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict, max_length=MAX_VALUES)
    """Named changes to any other keys, such as `wide: {waveform.subcarriers: 16}`. Each is compared, trial
    by trial, with the first."""
    window: int | None = Field(None, ge=1)
    """Also report each run of this many trials apart, for scenes that change."""

    @field_validator(
        "policies",
        "snr_db",
        "budget",
        "elements",
        "gps_error_m",
        "snr_spread_db",
        "speed_kmh",
        "period_s",
        "train_share",
        mode="before",
    )
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("variants", mode="before")
    @classmethod
    def _names_as_text(cls, value: Any) -> Any:
        """YAML reads `16:` as a number, and a variant that changes nothing as null."""
        if not isinstance(value, dict):
            return value
        return {str(name): {} if keys is None else keys for name, keys in value.items()}
