import signal
import threading
import time

import pytest

from hil.errors import Stopped
from hil.processes.signals import raising_stops


@pytest.mark.parametrize("stall_s", [0, 0.1], ids=["quiet host", "busy host"])
def test_a_signal_that_lands_in_a_destructor_still_stops_the_run(monkeypatch, stall_s):
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (start(thread), time.sleep(stall_s)))

    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Stopped, match="SIGTERM"), raising_stops():
        Unlucky()
        time.sleep(30)
