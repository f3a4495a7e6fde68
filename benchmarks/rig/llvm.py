"""Prints a folder with the LLVM that Sionna RT needs on a CPU. It is fetched once, and needs no root."""

import sys

from benchmarks.rig.build import RigError, unpacked_packages

try:
    (library,) = unpacked_packages("llvm", ("libllvm19",)).glob("usr/lib/*/libLLVM-19.so")
except RigError as error:
    sys.exit(str(error))
print(library.parent)
