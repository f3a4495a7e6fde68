"""The compiled twins of this package's numpy code. Each function gives a module, or None."""

from pathlib import Path

from hil.kernels.build import kernels_of

posterior_kernels = kernels_of(Path(__file__).with_name("posterior.c"))
planning_kernels = kernels_of(Path(__file__).with_name("planning.c"))
