"""What the live page is told of a scope."""

import math
from collections import deque
from typing import Any

from hil.report.live.server import View
from hil.workflows.scope_reading import ScopeReading

_HISTORY = 600


class ScopePage:
    def __init__(self, profile: str, virtual: bool) -> None:
        self._bench = {"profile": profile, "virtual": virtual}
        self._latest: dict[str, Any] = {}
        self.history: deque[float] = deque(maxlen=_HISTORY)
        """The strongest beam's power in each of the latest sweeps."""
        self.view = View("scope.js", {"scope": lambda _: self._bench | self._latest})

    def show(self, reading: ScopeReading) -> None:
        heard = [power for power in reading.power_dbfs.tolist() if not math.isnan(power)]
        self.history.append(max(heard, default=math.nan))
        self._latest = {"reading": reading.as_dict(), "history_dbfs": list(self.history)}
