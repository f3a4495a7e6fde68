"""What a system is put together from: a Debian root and folders of Python packages, each fetched once."""

import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from hil.files.cache import draft_of, in_turn, user_cache

CHECKOUT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
CACHE = user_cache() / "platforms"
TIMEOUT_S = 1200
MIRROR_VARIABLE = "DEBIAN_MIRROR"

_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def run(*words, code=0, **options):
    """The command's standard output. Any other exit code, or a traceback, fails the check."""
    words = [str(word) for word in words]
    assert shutil.which(words[0]), f"`{words[0]}` is not installed; `make platforms` installs it."
    done = subprocess.run(
        words, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=TIMEOUT_S, **options
    )
    said = f"{done.stdout[-6000:]}\n{done.stderr[-6000:]}"
    assert done.returncode == code, f"Exit code {done.returncode}, not {code}:\n{said}"
    assert "Traceback" not in done.stderr, said
    return done.stdout


def once(folder, name, key, fill):
    """A path under `folder` that `fill` makes whole or not at all, however many processes ask for it."""
    path = folder / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:12]}"
    folder.mkdir(parents=True, exist_ok=True)
    with in_turn(path.with_suffix(".lock"), TIMEOUT_S):
        if not path.exists():
            with draft_of(path) as draft:
                draft.mkdir()
                fill(draft)
    return path


def debian_root(suite, architecture, packages, *, unpack_only):
    """`unpack_only` runs none of the packages' scripts, so it works for a CPU that this machine is not."""

    def bootstrap(root):
        archive = root.with_name("root.tar")
        # Its mounts are in a namespace of its own, and so end with it.
        run(
            *("mmdebstrap", "--mode=unshare", "--skip=check/qemu", f"--keyring={_KEYRING}"),
            f"--variant={'extract' if unpack_only else 'apt'}",
            f"--architectures={architecture}",
            f"--include={','.join(packages)}",
            *(f"--aptopt={line}" for line in _apt_network_settings()),
            *(suite, archive, _mirror()),
        )
        run("tar", "--extract", "--no-same-owner", "--exclude=./dev/*", "-f", archive, "-C", root)

    return once(CACHE, f"{suite}-{architecture}", (packages, unpack_only, _mirror()), bootstrap)


def python_packages(requirements, python, machine, glibc_minor):
    """Wheels for another system, unpacked by this one's pip, which knows where its index is."""
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, glibc_minor + 1))]

    def install(folder):
        run(
            *(sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:", "--no-compile"),
            *("--ignore-installed", "--no-warn-conflicts", "--target", folder, "--python-version", python),
            *(f"--platform={tag}_{machine}" for tag in tags),
            *requirements,
        )

    return once(CACHE, f"python{python.replace('.', '')}-{machine}", (requirements, tags), install)


def lowest(requirements):
    """Each requirement pinned to its floor. What those packages need in turn stays the newest."""
    for requirement in requirements:
        assert ">=" in requirement, f"pyproject.toml gives `{requirement}` no lowest version."
    return [requirement.replace(">=", "==") for requirement in requirements]


def _mirror():
    if chosen := os.environ.get(MIRROR_VARIABLE):
        return chosen
    release = platform.freedesktop_os_release()
    sources = run("apt-get", "indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)")
    found = re.search(rf"^(?:{release.get('VERSION_CODENAME')}|stable) (\S+)", sources, re.MULTILINE)
    assert release["ID"] == "debian" and found, (
        f"apt names no mirror of Debian: set {MIRROR_VARIABLE} to one."
    )
    return found[1]


def _apt_network_settings():
    """This machine's proxies, and whether it heeds the dates of a mirror, which may be a snapshot."""
    return re.findall(r"^Acquire::(?:https?::|Check-).*", run("apt-config", "dump"), re.MULTILINE)
