import os

import pytest

from benchmarks.rig.namespace import why_unavailable


@pytest.fixture(autouse=True, scope="module")
def _namespaces():
    if reason := why_unavailable():
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop(f"The real driver modules are not loaded: {reason}")
