"""Other systems on this machine, each with hil installed from its source distribution.

Commands run under bubblewrap. They see neither the checkout nor any network but loopback, and their mounts
and processes end with them.
"""

import json
import os
import platform
import shutil
from dataclasses import dataclass
from pathlib import Path

from tests.platforms.layers import CACHE, CHECKOUT, PYPROJECT, debian_root, lowest, python_packages, run

_DEBIAN_NAMES = {"x86_64": "amd64", "aarch64": "arm64"}
_RADIO_HOST = ("python3-dev", "g++", "python3-soapysdr", "libsoapysdr-dev", "iproute2")
_SIMULATOR_HOST = ("python3", "libpython3-dev", "libstdc++6", "base-files")
_TEST_TOOLS = ("pytest", "pytest-timeout", "hypothesis")
_FILE_WRITERS = ("hdf5storage", "xlwt")


@dataclass(frozen=True)
class Release:
    suite: str
    number: str
    python: str
    glibc_minor: int


BOOKWORM, TRIXIE = Release("bookworm", "12", "3.11", 36), Release("trixie", "13", "3.13", 41)


@dataclass(frozen=True)
class Recipe:
    release: Release
    lowest: bool = False
    """Every dependency at the lowest version that pyproject.toml allows, and not at the newest."""
    extras: tuple[str, ...] = ()
    tools: tuple[str, ...] = ()
    emulated: str = ""
    """The CPU that qemu stands in for."""

    @property
    def machine(self):
        return self.emulated or platform.machine()


RECIPES = {
    "debian13": Recipe(TRIXIE, tools=_TEST_TOOLS),
    "debian12-lowest": Recipe(
        BOOKWORM,
        lowest=True,
        extras=("cluster", "hdf5", "parquet", "r", "phaser"),
        tools=_TEST_TOOLS + _FILE_WRITERS,
    ),
    "arm64": Recipe(BOOKWORM, emulated="aarch64"),
}


class System:
    """`folder` is where its commands run, and `inputs` a folder that they may read."""

    def __init__(self, recipe, folder, inputs):
        self.recipe, self.folder, self._inputs = recipe, folder, inputs
        self.root = debian_root(
            recipe.release.suite,
            _DEBIAN_NAMES[recipe.machine],
            _SIMULATOR_HOST if recipe.emulated else _RADIO_HOST,
            unpack_only=bool(recipe.emulated),
        )
        self.venv, self.install_log = folder / "venv", folder / "install.log"
        self._home = self.root.with_name(f"{self.root.name}-home")
        self._home.mkdir(exist_ok=True)

    def install(self, sdist):
        """The pip inside has no index, so it also proves that the dependencies meet what the package asks."""
        project, recipe = PYPROJECT["project"], self.recipe
        wanted = [*project["dependencies"]]
        wanted += [each for extra in recipe.extras for each in project["optional-dependencies"][extra]]
        site = self.venv / f"lib/python{recipe.release.python}/site-packages"
        site.mkdir(parents=True)
        (site / "dependencies.pth").write_text(f"{self._packages(wanted, *recipe.tools)}\n")
        self._make_venv()
        builders = self._packages(PYPROJECT["build-system"]["requires"], "pip")
        self.python(
            *("-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-cache-dir", "--no-compile"),
            *("--log", self.install_log),
            f"{sdist}[{','.join(recipe.extras)}]" if recipe.extras else sdist,
            PYTHONPATH=builders,
            **self._cross_compiling(),
        )
        for name in ("tests", "benchmarks"):
            shutil.copytree(CHECKOUT / name, self.folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(CHECKOUT / "pyproject.toml", self.folder)

    def python(self, *words, **options):
        return self._run(self.venv / "bin/python", *words, **options)

    def hil(self, *words, **options):
        return self._run(self.venv / "bin/hil", *words, **options)

    def json(self, *words):
        return json.loads(self.hil(*words, "--json"))

    def pytest(self, *words):
        """Tests of the ordinary suite, on the installed package. Under `CI` they fail and do not skip."""
        # Old releases warn of how they use newer ones, which is no fault of ours.
        options = ("-q", "--tb=short", "--fresh", "-o", "filterwarnings=default")
        self.python("-m", "pytest", *options, *words, CI="true")

    def _packages(self, requirements, *tools):
        recipe = self.recipe
        pinned = lowest(requirements) if recipe.lowest else requirements
        release = recipe.release
        return python_packages([*pinned, *tools], release.python, recipe.machine, release.glibc_minor)

    def _make_venv(self):
        if not self.recipe.emulated:
            self._run("python3", "-m", "venv", "--without-pip", self.venv)
            return
        # The kernel need not know how to start the other CPU's programs: `python` is a script that calls
        # qemu and gives its own path as the interpreter's, so that child processes start the same way.
        real, python = self.root / f"usr/bin/python{self.recipe.release.python}", self.venv / "bin/python"
        (self.venv / "pyvenv.cfg").write_text(f"home = {real.parent}\ninclude-system-site-packages = false\n")
        python.parent.mkdir()
        qemu = f"qemu-{self.recipe.emulated}-static"
        python.write_text(f'#!/bin/sh\nexec {qemu} -L "{self.root}" -0 "{python}" "{real}" "$@"\n')
        python.chmod(0o755)

    def _cross_compiling(self):
        """The compiler that Debian's Python asks for by name is this machine's cross compiler."""
        return {"CPPFLAGS": f"-idirafter {self.root}/usr/include"} if self.recipe.emulated else {}

    def _run(self, *words, code=0, network=False, **variables):
        # qemu and the cross compiler are this machine's own programs.
        userland = Path("/") if self.recipe.emulated else self.root
        mounts = ["--proc", "/proc", "--dev", "/dev", "--tmpfs", "/tmp", "--ro-bind", "/sys", "/sys"]
        for name in ("usr", "etc", "var", "bin", "sbin", "lib", "lib64"):
            mounts += ["--ro-bind-try", userland / name, f"/{name}"]
        mounts += ["--ro-bind", self._inputs, self._inputs]
        mounts += ["--bind", CACHE, CACHE, "--bind", self.folder, self.folder]
        variables |= {"PATH": "/usr/bin:/usr/sbin", "HOME": self._home, "LANG": "C.UTF-8"}
        if network:
            mounts += ["--ro-bind", "/etc/resolv.conf", "/etc/resolv.conf"]
            variables |= {name: text for name, text in os.environ.items() if name.lower().endswith("_proxy")}
        return run(
            *(shutil.which("bwrap") or "bwrap", "--die-with-parent", "--unshare-pid", "--unshare-ipc"),
            *([] if network else ["--unshare-net"]),
            *(*mounts, "--chdir", self.folder, *words),
            code=code,
            env={name: str(value) for name, value in variables.items()},
        )
