import signal
import threading
import time

import pydantic_core
import pytest

from hil.errors import RunError, Stopped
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


def test_a_stop_that_a_library_wraps_in_its_own_error_is_still_a_stop():
    class Interrupted:
        def __repr__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Stopped, match="SIGTERM") as caught, raising_stops():
        pydantic_core.SchemaValidator({"type": "literal", "expected": [Interrupted()]})
    assert isinstance(caught.value.__cause__, pydantic_core.SchemaError)


def test_a_failure_of_the_clean_up_is_not_hidden_by_the_stop():
    with pytest.raises(RunError, match="still on"), raising_stops():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            raise RunError("The transmitter is still on.")
