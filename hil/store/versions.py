"""The software that a result came from."""

import platform
from importlib.metadata import version

from hil.kernels import which_path
from hil.version import __version__


def versions() -> dict[str, str]:
    return {
        "hil": __version__,
        "kernels": which_path(),
        "python": platform.python_version(),
        **{package: version(package) for package in ("numpy", "pyzmq", "msgspec", "pydantic")},
        "platform": f"{platform.system()} {platform.release()} {platform.machine()}",
    }
