import signal
import threading
import time

import pytest

from hil.errors import Stopped
from hil.processes.signals import raising_stops


def test_a_stop_from_a_destructor_survives_a_host_that_is_slow_to_start_a_thread(monkeypatch):
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (start(thread), time.sleep(0.1)))

    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Stopped, match="SIGTERM"), raising_stops():
        Unlucky()
        time.sleep(10)
