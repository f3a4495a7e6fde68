"""The compiled twins of this package's numpy code. Each function gives a module, or None."""

from functools import partial
from pathlib import Path

from hil.kernels.build import load_kernels

posterior_kernels = partial(load_kernels, Path(__file__).with_name("posterior.c"))
planning_kernels = partial(load_kernels, Path(__file__).with_name("planning.c"))
