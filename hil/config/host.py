"""How the host's scheduler treats each role."""

from typing import Annotated

from pydantic import Field

from hil.config.section import Section

ROLES = ("controller", "frontend", "ue")


class RoleScheduling(Section):
    """For all threads of one role. Roles that share a process get the highest priority and all the CPUs."""

    priority: int | None = Field(None, ge=0, le=98)
    """Real-time priority (`SCHED_RR`). With 0, or unset, the role keeps the priority that it started with."""
    cpus: tuple[Annotated[int, Field(ge=0, le=8191)], ...] | None = None
    """The CPUs that it may run on, numbered as `lscpu -e` does. With `[]`, or unset, it is not pinned."""


class HostSettings(Section):
    """[Real-time priority and pinned CPUs](hardware.md#real-time-priority-and-pinned-cpus), on Linux. They
    may differ between hosts, and when a run resumes."""

    controller: RoleScheduling = Field(default_factory=RoleScheduling)
    frontend: RoleScheduling = Field(default_factory=RoleScheduling)
    ue: RoleScheduling = Field(default_factory=RoleScheduling)

    def over(self, other: "HostSettings") -> "HostSettings":
        """With the keys that are unset here taken from `other`."""
        ours, theirs = (each.model_dump(exclude_none=True) for each in (self, other))
        return HostSettings.model_validate({role: theirs[role] | ours[role] for role in ROLES})
