"""The compiled twins of this package's numpy code. The function gives a module, or None."""

from functools import partial
from pathlib import Path

from hil.kernels.build import load_kernels

filter_kernels = partial(load_kernels, Path(__file__).with_name("filter.c"))
