"""Fetches the real modules into a cache folder, and builds the stand-ins there. Nothing is installed."""

import hashlib
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hil.files.cache import draft_of, in_turn, user_cache

SOURCES = Path(__file__).parent / "stand_ins"
_FLAGS = ("-std=c++17", "-O2", "-fcx-limited-range", "-shared", "-fPIC", "-pthread")
_TIMEOUT_S = 900


class RigError(Exception):
    pass


@dataclass(frozen=True)
class StandIn:
    """A library of ours, beneath the real module of one driver."""

    library: str
    """The file to build. One that has the soname of a vendor's library takes its place."""
    sources: tuple[str, ...]
    """The first names the library's own headers too: `usrp.cpp` has `usrp_*.hpp`."""
    packages: tuple[str, ...] = ()
    module: str = ""
    links: tuple[str, ...] = ()


STAND_INS = {
    "array": StandIn("libarray.so", ("array.cpp",)),
    "uhd": StandIn(
        "libusrp.so",
        ("usrp.cpp",),
        ("soapysdr0.8-module-uhd", "libuhd-dev", "libboost-dev"),
        "libuhdSupport.so",
        ("-luhd",),
    ),
    "bladerf": StandIn(
        "libbladeRF.so.2",
        ("bladerf.cpp", "bladerf_refusals.cpp"),
        ("soapysdr0.8-module-bladerf", "libbladerf-dev"),
        "libbladeRFSupport.so",
    ),
    "lime": StandIn(
        "liblime.so",
        ("lime.cpp",),
        ("soapysdr0.8-module-lms7", "liblimesuite-dev"),
        "libLMS7Support.so",
        ("-lLimeSuite",),
    ),
    "hackrf": StandIn(
        "libhackrf.so.0",
        ("hackrf.cpp",),
        ("soapysdr0.8-module-hackrf", "libhackrf-dev"),
        "libHackRFSupport.so",
    ),
}


@cache
def built(name: str) -> Path:
    """The stand-in's library, alone in its folder."""
    stand_in = STAND_INS[name]
    root = unpacked(name)
    own = sorted(SOURCES.glob(Path(stand_in.sources[0]).stem + "*"))
    texts = [path.read_bytes() for path in (SOURCES / "air.hpp", SOURCES / "board.hpp", *own)]

    def compile_into(folder: Path) -> None:
        print(f"Building the rig's stand-in for {name}, once.", file=sys.stderr, flush=True)
        places = [f"-isystem{root}/usr/include", *(f"-L{path}" for path in library_folders(name))]
        sources = [str(SOURCES / source) for source in stand_in.sources]
        output = [f"-Wl,-soname,{stand_in.library}", "-o", stand_in.library]
        _run([os.environ.get("CXX", "g++"), *_FLAGS, *places, *sources, *output, *stand_in.links], folder)

    return _cached(f"{name}-stand-in", (stand_in, _FLAGS, root.name, texts), compile_into) / stand_in.library


@cache
def unpacked(name: str) -> Path:
    return unpacked_packages(name, STAND_INS[name].packages)


def unpacked_packages(name: str, packages: tuple[str, ...]) -> Path:
    """The root of these packages, and of whatever they need that this machine lacks."""

    def unpack_into(root: Path) -> None:
        if not packages:
            return
        print(
            f"Fetching {', '.join(packages)} into {user_cache() / 'rig'}, once.", file=sys.stderr, flush=True
        )
        with tempfile.TemporaryDirectory(dir=root.parent) as work:
            for archive in _download(packages, Path(work)):
                _run(["dpkg-deb", "-x", str(archive), str(root)], root)

    return _cached(f"{name}-packages", (packages, Path("/etc/os-release").read_text()), unpack_into)


def library_folders(name: str) -> list[Path]:
    return sorted(unpacked(name).glob("**/lib/*-linux-gnu*"))


def module_of(name: str) -> Path:
    (module,) = unpacked(name).glob(f"usr/lib/*/SoapySDR/*/{STAND_INS[name].module}")
    return module


def _download(packages: tuple[str, ...], work: Path) -> list[Path]:
    def fetch(*apt: str) -> None:
        plan = _run([*apt, "install", "--simulate", "--no-install-recommends", *packages], work)
        _run([*apt, "download", *{*packages, *re.findall(r"^Inst (\S+)", plan, re.MULTILINE)}], work)

    try:
        fetch("apt-get")
    except RigError:  # the machine's lists of packages are missing or old; lists of our own need no root
        (work / "lists" / "partial").mkdir(parents=True)
        apt = ("apt-get", "-o", f"Dir::State::Lists={work}/lists", "-o", f"Dir::Cache={work}")
        _run([*apt, "update"], work)
        fetch(*apt)
    return sorted(work.glob("*.deb"))


def _cached(name: str, key: object, fill: Callable[[Path], None]) -> Path:
    """A folder that appears whole or not at all, however many processes ask at once."""
    folder = user_cache() / "rig" / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:12]}"
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with in_turn(folder.parent / f"{name}.lock", _TIMEOUT_S):
            if not folder.exists():
                with draft_of(folder) as draft:
                    draft.mkdir()
                    fill(draft)
    return folder


def _run(command: list[str], folder: Path) -> str:
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=_TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RigError(f"The rig cannot be built: {error}") from error
    if done.returncode:
        raise RigError(f"The rig cannot be built: `{' '.join(command)}` failed.\n{done.stderr[-4000:]}")
    return done.stdout
