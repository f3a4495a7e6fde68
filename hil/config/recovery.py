"""How often a live run retries and restarts before it gives up."""

from pydantic import Field

from hil.config.section import Section


class Recovery(Section):
    """Bounds on retries."""

    attempts: int = Field(3, ge=1, le=100)
    """Tries at a round whose transmission or capture is damaged, before the trial is stored as failed."""
    failed_in_a_row: int = Field(10, ge=1)
    """The run ends after this many failed trials in a row."""
    unlocked_in_a_row: int = Field(100, ge=1)
    """The run ends after this many trials in a row in which the UE found no preamble."""
    restarts: int = Field(5, ge=0, le=1000)
    """How often `hil run` restarts a killed or frozen role with no trial finishing in between."""
    policy_timeout_s: float = Field(60.0, gt=0, le=1e7)
    """A run, replay or sweep ends if one call into your own policy takes longer than this."""
