"""How a live run is scored, and how often it retries before it gives up."""

from typing import Literal

from pydantic import Field

from hil.config.section import Section


class Scoring(Section):
    """How the best beam of a trial is known."""

    method: Literal["auto", "reference", "none"] = "auto"
    """`reference` sweeps all beams at full power after each alignment, and `none` leaves trials unscored.
    `auto` uses the true channel where it is simulated, and `reference` on real radios."""
    repetitions: int = Field(64, ge=1, le=4096)
    """Pilots on each beam in a reference sweep, and in `hil collect`."""
    min_snr_db: float = Field(15.0, ge=-20, le=100)
    """A sweep whose best averaged beam is weaker than this is not trusted: its trial is left unscored."""
    max_repetitions: int = Field(8192, ge=1, le=1 << 20)
    """With `sync: timed` or `beacon`, the sweep is repeated until it reaches `min_snr_db`, or each beam has
    had this many pilots."""
    every: int = Field(1, ge=1, le=10**6)
    """A reference sweep follows one alignment in this many. The others are left out, and have no score."""
    beams: int | None = Field(None, ge=2, le=1 << 20)
    """A reference sweep covers only this many likely beams or pairs, the held one among them, which makes
    the gain an [upper bound](running.md#scoring-a-ue-that-moves). Unset, it covers all."""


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
