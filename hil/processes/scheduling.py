"""Real-time priority and pinned CPUs for the roles.

The policy is SCHED_RR, in which threads of one priority take turns. Under SCHED_FIFO a user's policy that
spins would never let the thread that times it out, or a front end on the same CPU, run again.
"""

import os
import resource
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from hil.config.host import ROLES, HostSettings
from hil.errors import InputError

_THREADS = "/proc/self/task"


def with_frontend_apart(host: HostSettings) -> HostSettings:
    """Gives the front end a CPU of its own, which varies from run to run, unless the user has chosen CPUs.

    Linux tends to run processes that wake each other on one CPU. Two ends that start a round together would
    then take turns.
    """
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(allowed) < 2 or _cpus(host, ROLES):
        return host
    own = [allowed.pop(os.getpid() % len(allowed))]
    apart = {role: {"cpus": own if role == "frontend" else allowed} for role in ROLES}
    return HostSettings.model_validate(apart).over(host)


def check_allowed(host: HostSettings, roles: Sequence[str]) -> None:
    """Raises `InputError` unless this host grants what these roles ask for. It changes nothing."""
    for role in roles:
        if _priority(host, [role]) or _cpus(host, [role]):
            with ThreadPoolExecutor(1) as trial:  # the settings end with its thread
                trial.submit(_try_out, host, role).result()


def check_frontend_first(host: HostSettings) -> None:
    """For roles that share a host."""
    if (priority := _priority(host, ["controller"])) > _priority(host, ["frontend"]):
        raise InputError(
            f"host.controller.priority is {priority}, above the front end's, so a policy that spins could "
            f"keep the transmitter from being turned off. Set host.frontend.priority to {priority} or more."
        )


def _try_out(host: HostSettings, role: str) -> None:
    priority, cpus = _priority(host, [role]), _cpus(host, [role])
    for key, wanted, call in (("cpus", cpus, "setaffinity"), ("priority", priority, "setscheduler")):
        if wanted and not hasattr(os, f"sched_{call}"):
            raise InputError(
                f"host.{role}.{key} needs sched_{call}, which this system lacks. Remove the key, or run "
                "this role on Linux."
            )
    if cpus:
        # The kernel drops what it cannot give, so asking for every CPU shows which there are.
        os.sched_setaffinity(0, cpus | set(range(os.cpu_count() or 1)) | os.sched_getaffinity(0))
        if missing := cpus - (usable := os.sched_getaffinity(0)):
            raise InputError(
                f"host.{role}.cpus names CPU {_listed(missing)}, but this host offers only "
                f"{_listed(usable)}. Choose among those, or widen AllowedCPUs= of a systemd unit or "
                "--cpuset-cpus of a container."
            )
    if priority:
        try:
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(priority))
        except OSError as error:
            raise InputError(_no_right(role, priority, error)) from None


def _no_right(role: str, priority: int, error: OSError) -> str:
    refused = f"host.{role}.priority is {priority}, which this host refuses ({error.strerror})"
    limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    if limit == resource.RLIM_INFINITY or limit >= priority:
        return (
            f"{refused} although `ulimit -r` allows it. Give this control group real-time CPU time "
            "(cpu.rt_runtime_us, or --cpu-rt-runtime of a container), remove RestrictRealtime= from a "
            "systemd unit, or set the key to 0."
        )
    return (
        f"{refused}: `ulimit -r` is {limit}. Add the line `YOUR_USER - rtprio {priority}` to "
        f"/etc/security/limits.conf and log in again; give a systemd unit LimitRTPRIO={priority}; start a "
        f"container with --ulimit rtprio={priority}; or set the key to 0."
    )


@contextmanager
def scheduled(host: HostSettings, roles: Sequence[str]) -> Iterator[None]:
    """For every thread of the process that plays these roles. Threads and processes started within inherit
    it, as those of the drivers and of ZeroMQ do. A program that called hil gets its own settings back."""
    priority, cpus = _priority(host, roles), _cpus(host, roles)
    if not (priority or cpus):
        yield
        return
    check_allowed(host, roles)
    usual, before = _settings_of(0), _thread_settings()
    try:
        for thread in before:
            with suppress(ProcessLookupError):
                if cpus:
                    os.sched_setaffinity(thread, cpus)
                if priority:
                    _set_policy(thread, os.SCHED_RR, priority)
        yield
    finally:
        for thread in _thread_settings():
            old_policy, old_priority, old_cpus = before.get(thread, usual)
            with suppress(OSError):
                os.sched_setaffinity(thread, old_cpus)
                _set_policy(thread, old_policy, old_priority)


@contextmanager
def level_with_roles(host: HostSettings) -> Iterator[None]:
    """For the supervisor's thread, so that no role can starve it. What it starts does not inherit this."""
    if not (priority := _priority(host, ROLES)):
        yield
        return
    old_policy, old_priority, _ = _settings_of(0)
    try:
        _set_policy(0, os.SCHED_RR | os.SCHED_RESET_ON_FORK, max(priority, old_priority))
        yield
    finally:
        with suppress(OSError):
            _set_policy(0, old_policy, old_priority)


def granted() -> dict[str, Any]:
    """Read back from the kernel, for a run's record: the lowest real-time priority among this process's
    threads (0 is none), and the CPUs that any of them may use. Empty on a system that cannot tell."""
    threads = _thread_settings().values()
    if not threads:
        return {}
    return {
        "priority": min(priority for _, priority, _ in threads),
        "cpus": sorted({cpu for _, _, cpus in threads for cpu in cpus}),
    }


def _set_policy(thread: int, policy: int, priority: int) -> None:
    try:
        os.sched_setscheduler(thread, policy, os.sched_param(priority))
    except PermissionError:  # only root may clear this flag, once `level_with_roles` has set it
        os.sched_setscheduler(thread, policy | os.SCHED_RESET_ON_FORK, os.sched_param(priority))


def _settings_of(thread: int) -> tuple[int, int, set[int]]:
    priority = os.sched_getparam(thread).sched_priority
    return os.sched_getscheduler(thread), priority, os.sched_getaffinity(thread)


def _thread_settings() -> dict[int, tuple[int, int, set[int]]]:
    found = {}
    for thread in map(int, os.listdir(_THREADS) if os.path.isdir(_THREADS) else ()):
        with suppress(OSError):  # it has just ended
            found[thread] = _settings_of(thread)
    return found


def _priority(host: HostSettings, roles: Sequence[str]) -> int:
    return max(getattr(host, role).priority or 0 for role in roles)


def _cpus(host: HostSettings, roles: Sequence[str]) -> set[int]:
    return {cpu for role in roles for cpu in getattr(host, role).cpus or ()}


def _listed(cpus: set[int]) -> str:
    return ", ".join(map(str, sorted(cpus)))
