"""Prints the digests of short runs that cover the signal path and each family of policies.

They share one process, since starting Python is what costs most on an emulated CPU.
"""

import json
import tempfile

import hil
from tests.sim_backend.fingerprint import fingerprint

RUNS = {
    "impaired": {"setup": "impaired", "trials": 5},
    "wideband": {"setup": "wideband", "trials": 5},
    "wideband bound": {
        "setup": "wideband",
        "overrides": {"policy_options.prior-aware.wideband": True},
        "trials": 5,
    },
    "timed": {"overrides": {"waveform.sync": "timed"}, "trials": 5},
    "bayes": {"policy": "bayes", "trials": 10},
    "adaptive": {"policy": "adaptive", "trials": 10},
    "track": {"setup": "drive", "trials": 10},
}


def digest(**options):
    with tempfile.TemporaryDirectory() as folder:
        return hil.run(**options, in_process=True, out=f"{folder}/run").digest


if __name__ == "__main__":
    print(json.dumps({"frames": fingerprint(), **{name: digest(**each) for name, each in RUNS.items()}}))
