"""What opening and checking a bench finds out. A run records it, and `hil doctor` shows it."""

from dataclasses import dataclass, field
from typing import Any, Literal

from hil.errors import RunError


@dataclass(frozen=True)
class Finding:
    check: str
    """A short name, such as "frontend gpio"."""
    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    remedy: str = ""
    settings: dict[str, Any] = field(default_factory=dict, hash=False)
    """What the check would put in the profile, by dotted key."""


class BenchError(RunError):
    """Something on the bench that no further attempt will mend."""

    def __init__(self, check: str, detail: str, remedy: str) -> None:
        super().__init__(check, detail, remedy)
        self.finding = Finding(check, "failed", detail, remedy)

    def __str__(self) -> str:
        return f"{self.finding.detail} {self.finding.remedy}"
