"""Starts a command where the real modules can be found, in a network namespace with nothing but loopback.

libuhd broadcasts on every interface when it looks for radios. So the variables that lead to the modules are
set only by this file, run as a script inside the namespace, once it has seen that there is no other.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import cache

_UNSHARE = ("unshare", "--map-root-user", "--net")


def isolated(command: Sequence[str], variables: Mapping[str, str]) -> list[str]:
    """Each step replaces the one before, so the process that is started becomes `command` itself."""
    return [*_UNSHARE, sys.executable, "-IS", __file__, json.dumps(dict(variables)), *command]


@cache
def why_unavailable() -> str | None:
    for tool in ("unshare", "ip", "apt-get", "dpkg-deb", os.environ.get("CXX", "g++")):
        if shutil.which(tool) is None:
            return f"`{tool}` is not installed."
    done = subprocess.run(isolated(["true"], {}), capture_output=True, text=True, timeout=120)
    return f"no network namespace can be made here ({done.stderr.strip()})." if done.returncode else None


def _enter(variables: str, *command: str) -> None:
    others = [name for _, name in socket.if_nameindex() if name != "lo"]
    if others:
        sys.exit(f"The real modules are not loaded beside a network interface: {', '.join(others)}.")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True, timeout=60)
    os.execvpe(command[0], command, {**os.environ, **json.loads(variables)})


if __name__ == "__main__":
    _enter(*sys.argv[1:])
