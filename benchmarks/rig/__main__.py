"""Fetches and builds the whole rig, so that no test spends its time on that."""

import os
import sys

from benchmarks.rig.build import STAND_INS, RigError, built
from benchmarks.rig.namespace import why_unavailable

if reason := why_unavailable():
    print(f"The tests through the real driver modules cannot run: {reason}", file=sys.stderr)
    sys.exit(os.environ.get("CI", "").lower() == "true")
try:
    for name in STAND_INS:
        built(name)
except RigError as error:
    sys.exit(str(error))
