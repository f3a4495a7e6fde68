"""Simulated clocks that last through a run."""

from typing import Literal

from pydantic import Field

from hil.config.section import Section


class ClockSettings(Section):
    """The oscillators of a simulated or virtual bench, with `sync: timed` or `beacon`."""

    oscillator: Literal["ideal", "ocxo", "tcxo", "poor-tcxo"] = "tcxo"
    """How each free-running radio or converter wanders, and its phase noise."""
    discipline: Literal["cable", "gps", "none"] | None = None
    """What holds the two radios' clocks together. Unset, the virtual radio follows the profile's
    `clock_source`, and the simulator has `cable` for `timed` and `none` for `beacon`."""
    drift_ppb_per_s: float = Field(0.0, ge=-1000, le=1000)
    """Steady drift of the free-running oscillators against each other, as while they warm up."""
    pps_jitter_s: float = Field(5e-8, ge=0, le=1e-3)
    """Standard deviation of each radio's time at a PPS edge."""
    interval_s: float = Field(0.1, gt=0, le=3600)
    """Simulated time from the start of one alignment to that of the next, unless it takes longer.
    `period_s` takes its place, except in the drift of spurs."""
    jump_at_trial: int = Field(0, ge=0)
    """The trial at which the two jumps happen."""
    jump_ppm: float = Field(0.0, ge=-100, le=100)
    """A step in the carrier offset."""
    jump_s: float = Field(0.0, ge=-10, le=10)
    """A step in the time of the UE's radio."""
