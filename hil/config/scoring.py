"""How a live run is scored."""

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
