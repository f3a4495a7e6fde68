"""Monte Carlo sweeps."""

from hil._callable import make_callable

make_callable(__name__)
