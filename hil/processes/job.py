"""What a controller is asked to do, and how it tells its owner about it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field

from hil.config.host import HostSettings
from hil.config.section import Section
from hil.config.setup import Setup
from hil.files.display import Advance

JOB_FILE = "job.json"
"""Where, in the scratch folder, a supervisor leaves the job for its children."""


class RunJob(Section):
    setup: Setup
    out: Path
    """The run folder, or the dataset file."""
    kind: Literal["run", "collect"] = "run"
    resume: bool = False
    allow_changed_policy: bool = False
    record_iq: bool = False
    scenes: int | None = None
    """How many a collection is divided into."""
    host: HostSettings = Field(default_factory=HostSettings)
    """What a supervisor's children take: the setup's, with any CPUs that hil has chosen."""


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Observer:
    advance: Advance = _ignore
    """Gets the trials done, the trials in all, and a few words on the result so far."""
    log: Callable[[str], None] = _ignore
    silence: Callable[[str], None] = _ignore
    """Gets the name of a role that has stopped answering."""
