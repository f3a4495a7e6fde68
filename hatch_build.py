"""Builds hil/kernels with Cython during `pip install`. If that fails, hil is installed without them.

`python hatch_build.py [FOLDER]` builds them there, or else in place, and shows the compiler's errors.
"""

import platform
import runpy
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDER = Path(__file__).resolve().parent / "hil" / "kernels"
LOADER = runpy.run_path(str(FOLDER / "__init__.py"))

# These follow any flags in CC and CFLAGS, and so undo those that would change a result. They go to the linker
# too: there -ffast-math makes a library flush tiny numbers to 0 in the whole process.
FLAGS = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations", "-ffp-contract=off"]
FLAGS += ["-fno-math-errno", "-fno-trapping-math", "-fwrapv", "-fopenmp-simd", "-g0"]
if platform.machine() == "x86_64":
    FLAGS.append("-march=x86-64")  # common.h adds versions for newer CPUs


def build(into: Path) -> list[Path]:
    """Writes the library and its checksums into that folder."""
    import numpy
    import setuptools  # before Cython, whose older releases would take the distutils of Python 3.11
    from Cython.Build import cythonize

    library, checksums = into / LOADER["LIBRARY"], into / LOADER["CHECKSUMS"]
    with tempfile.TemporaryDirectory() as work:
        Path(work, "constants.h").write_text(constants_header())
        extension = setuptools.Extension(
            "hil.kernels._compiled",
            [str(FOLDER / "_compiled.pyx")],
            include_dirs=[work, str(FOLDER), numpy.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=FLAGS,
            extra_link_args=FLAGS,
        )
        modules = cythonize([extension], build_dir=work, quiet=True)
        command = setuptools.Distribution({"ext_modules": modules}).get_command_obj("build_ext")
        command.build_lib = command.build_temp = work
        command.ensure_finalized()
        command.run()
        into.mkdir(parents=True, exist_ok=True)
        library.unlink(missing_ok=True)  # writing into it would crash a process that has it loaded
        shutil.copy(command.get_ext_fullpath(extension.name), library)
    checksums.write_text("\n".join(LOADER["checksums"](into)))
    return [library, checksums]


def constants_header() -> str:
    lines = []
    for name, value in runpy.run_path(str(FOLDER / "constants.py")).items():
        if name.isupper():
            text = f"{{{', '.join(map(repr, value))}}}" if isinstance(value, tuple) else f"({value!r})"
            lines.append(f"#define {name} {text}\n")
    return "".join(lines)


class OptionalKernels(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._staging = tempfile.TemporaryDirectory()
        try:
            built = build(FOLDER if version == "editable" else Path(self._staging.name))
        except Exception as error:
            self.app.display_warning(f"hil will run on numpy alone, as its kernels did not build: {error}")
            return
        if version != "editable":
            build_data.update(pure_python=False, infer_tag=True)
            build_data["force_include"] |= {str(path): f"hil/kernels/{path.name}" for path in built}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._staging.cleanup()


if __name__ == "__main__":
    build(Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER)
