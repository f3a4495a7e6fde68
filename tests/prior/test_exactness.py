"""Beliefs, frozen and learnt, keep their bits when the CPU's fast paths are switched off."""

import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import hashlib
import numpy as np
from hil.policies.interface import Decision, Measurement, Outcome, Schedule
from hil.config.loading import load_pipeline
from hil.exact import streams
from hil.prior.source import open_prior

digest = hashlib.sha256()
places = streams.uniforms(0, "places", np.arange(2000), 2) * (48, 16) + (-24, 6)
frozen = open_prior(load_pipeline("street"))
digest.update(frozen.beliefs(np.arange(2000), places, np.zeros(2000)).raw_prior.tobytes())
settings = {"prior.adaptation": {"method": "fine-tune", "interval": 10, "batches": 3}}
prior = open_prior(load_pipeline("street", settings))
for trial in range(60):
    raw = prior.beliefs(np.array([trial]), places[trial : trial + 1], np.zeros(1)).raw_prior[0]
    schedule = Schedule(tuple(np.argsort(-raw, kind="stable")[:3].tolist()), (80, 88, 88))
    heard = Measurement((0.1 * streams.normals(0, "heard", [trial], 6)).view(complex).T, 0)
    prior.learn(Outcome(trial, places[trial], -14.0, [(schedule, heard)], Decision(0)))
    digest.update(raw.tobytes() + prior.trust.hex().encode())
prior.close()
print(digest.hexdigest())
"""
SLOW_PATHS = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V3",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4",
    "OPENBLAS_CORETYPE": "Nehalem",
}


def test_beliefs_do_not_depend_on_the_cpu_path():
    digests = {
        subprocess.run(
            [sys.executable, "-c", SCRIPT],
            env=os.environ | switches,
            cwd=Path(__file__).parent,
            capture_output=True,
            check=True,
            timeout=200,
        ).stdout.strip()
        for switches in ({}, SLOW_PATHS)
    }
    assert [len(digest) for digest in digests] == [64]
