"""The compiled twins of this package's numpy code. The function gives a module, or None."""

from pathlib import Path

from hil.kernels.build import kernels_of

filter_kernels = kernels_of(Path(__file__).with_name("filter.c"))
