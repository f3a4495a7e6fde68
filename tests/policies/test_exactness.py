import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import hashlib
import numpy as np
from hil.arrays.codebook import Codebook
from hil.arrays.phases import quantise
from hil.policies.interface import Conditions
from hil.policies.registry import make_policy
from hil.exact import streams
from tests.policies.air import beliefs_of, run_many, run_one

book = Codebook(6, 3, 2, wide=True)
u = streams.uniforms(0, "prior", np.arange(30), book.beams)
beliefs = beliefs_of(np.rint(u * u * u * 8) / 300, -20 + 20 * u[:, 0])
responses = book.respond(streams.normals(0, "h", np.arange(30), 72).copy().view(complex).reshape(30, 18, 2))
digest = hashlib.sha256(responses.tobytes() + quantise(book.weights, 2).tobytes())
for name in ("prior-aware", "top-4", "hierarchical", "halving", "hiepm"):
    policy = make_policy(name, Conditions(book, 64, subcarriers=2))
    decisions, schedules = run_many(policy, beliefs, responses)
    single = run_one(policy, beliefs, responses, 0)
    digest.update(repr((decisions.beams.tolist(), schedules, single)).encode())
print(digest.hexdigest())
"""
OLD_CPU = {
    "HIL_KERNELS": "0",
    "NPY_DISABLE_CPU_FEATURES": "X86_V3",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4",
    "OPENBLAS_CORETYPE": "Nehalem",
}


def test_responses_plans_and_decisions_do_not_depend_on_the_cpu_path():
    usual, old = (
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT], env=os.environ | extra, cwd=Path(__file__).parents[2]
        )
        for extra in ({}, OLD_CPU)
    )
    assert len(usual.strip()) == 64
    assert usual == old
