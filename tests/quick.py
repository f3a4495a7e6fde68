"""`pytest --quick`: a test is skipped as soon as it starts a process, or loads a driver or torch.

So a new test needs no mark. Those that compute or wait for long are listed in slow.txt, which
`pytest --quick --list-slow` measures and writes afresh. A quick run says when that is due.
"""

import sys
from collections import Counter
from pathlib import Path

import pytest

SLOW_S = 0.5
"""For all the cases of a test together."""
_SLOW_LIST = Path(__file__).with_name("slow.txt")
_REASON = "--quick starts no process and loads no torch"
_STARTS = {"subprocess.Popen", "os.fork", "os.posix_spawn", "os.system"}


def _function(nodeid):
    return nodeid.partition("[")[0]


class Quick:
    def __init__(self, listing):
        self._listing, self._in_test, self._seconds = listing, False, Counter()
        self._skipped = False
        sys.addaudithook(self._heard)

    def _heard(self, event, arguments):
        if self._in_test and (event in _STARTS or (event == "import" and arguments[0] == "torch")):
            self._skipped = True
            pytest.skip(_REASON)

    def pytest_configure(self, config):
        # A test that is skipped halfway may leave a file open. The whole suite still looks for those.
        config.addinivalue_line("filterwarnings", "ignore::ResourceWarning")

    def pytest_collection_modifyitems(self, config, items):
        slow = set() if self._listing else set(_SLOW_LIST.read_text().split())
        left_out = {
            item
            for item in items
            if _function(item.nodeid) in slow or {"hil", "browser", "forked"} & set(item.fixturenames)
        }
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("hil.radio.soapy.bindings._load", lambda *_: pytest.skip("--quick loads no driver"))
            patch.setattr(self, "_in_test", True)
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self):
        self._skipped = False
        try:
            return (yield)
        finally:
            if self._skipped:  # hil reports a skip within a user's policy as that policy's fault
                pytest.skip(_REASON)

    def pytest_runtest_logreport(self, report):
        if report.when == "call":
            self._seconds[_function(report.nodeid)] += report.duration

    def pytest_terminal_summary(self, terminalreporter, config):
        if hasattr(config, "workerinput"):
            return
        slow = sorted(name for name, seconds in self._seconds.items() if seconds > SLOW_S)
        if self._listing:
            _SLOW_LIST.write_text("".join(f"{name}\n" for name in slow))
        elif (spent_s := sum(self._seconds[name] for name in slow)) > self._seconds.total() / 3:
            terminalreporter.write_line(
                f"{len(slow)} slow tests took {spent_s:.0f} s. To leave them out: make quick ARGS=--list-slow"
            )
