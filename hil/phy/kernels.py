"""The compiled twins of this package's numpy code. The function gives a module, or None."""

from pathlib import Path

from hil.kernels.build import kernels_of

reception_kernels = kernels_of(Path(__file__).with_name("reception.c"))
