"""The state of each role, as far as a run's store tells it."""

from collections.abc import Sequence
from typing import Any

from hil.store.records import Launch

_QUIET_S = 5.0
_TITLES = {"frontend": "Front end", "ue": "UE"}
_ENDINGS = {"done": "finished", "interrupted": "stopped", "failed": "failed", "killed": "killed"}


def role_states(launches: Sequence[Launch], quiet_s: float | None) -> list[dict[str, str]]:
    """A title, a state, its tone and some details for each role. `quiet_s` is the age of the last trial."""
    if not launches:
        return []
    last, running = launches[-1], launches[-1].status == "running"
    quiet = f"no trial for {_span(quiet_s)}" if running and quiet_s and quiet_s > _QUIET_S else ""
    state, tone = _ENDINGS.get(last.status, last.status), "bad" * (last.status in ("failed", "killed"))
    if running:
        state, tone = ("waiting", "warn") if quiet or last.lost else ("running", "good")
    killed = sum(launch.status == "killed" for launch in launches[:-1])
    resumed = len(launches) - 1 - killed
    roles = [_role("Controller", state, tone, quiet, _times("restarted", killed), _times("resumed", resumed))]
    for name, title in _TITLES.items():
        if name in last.lost:
            state, tone = "not answering", "bad"
        elif running:
            state, tone = ("no news", "warn") if quiet else ("answering", "good")
        else:
            state, tone = "no news" if last.status == "killed" else "released", ""
        losses = _times("lost", sum(launch.losses.get(name, 0) for launch in launches))
        roles.append(_role(title, state, tone, last.lost.get(name, ""), losses, *_radio(last.devices, name)))
    return roles


def _role(title: str, state: str, tone: str, *details: str) -> dict[str, str]:
    text = "; ".join(detail.rstrip(".") for detail in details if detail)
    return {"title": title, "state": state, "tone": tone, "details": text}


def _radio(devices: dict[str, Any], name: str) -> list[str]:
    """What a SoapySDR backend said of its end. Another backend may have stored anything."""
    told = devices.get(name)
    end = told.get(name) if isinstance(told, dict) else None
    return [str(end[key]) for key in ("driver", "hardware") if end.get(key)] if isinstance(end, dict) else []


def _times(what: str, count: int) -> str:
    return "" if not count else f"{what} once" if count == 1 else f"{what} {count:,} times"


def _span(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"
