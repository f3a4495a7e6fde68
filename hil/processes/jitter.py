"""How late the host wakes a thread."""

import numpy as np

from hil.exact.arrays import Floats
from hil.radio.clock import SECOND_NS, Clock

_STEP_NS = 1_000_000


def wake_up_delays_s(clock: Clock, wake_ups: int) -> Floats:
    """Sleeps towards each point of a 1 ms grid. A stall counts at every point that it covers, as it would
    against a run's deadlines."""
    start_ns, late_ns = clock.now_ns(), []
    for due_ns in range(start_ns + _STEP_NS, start_ns + (wake_ups + 1) * _STEP_NS, _STEP_NS):
        clock.sleep_ns(due_ns - clock.now_ns())
        late_ns.append(clock.now_ns() - due_ns)
    return np.array(late_ns) / SECOND_NS
