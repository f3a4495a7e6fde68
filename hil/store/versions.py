"""The software that a result came from."""

import platform
from importlib.metadata import version

from hil.version import __version__


def versions() -> dict[str, str]:
    return {
        "hil": __version__,
        "python": platform.python_version(),
        **{package: version(package) for package in ("numpy", "pyzmq", "msgspec", "pydantic")},
        "platform": f"{platform.system()} {platform.release()} {platform.machine()}",
    }
