"""A library that is missing, damaged or out of date is never loaded, and hil says so."""

import shutil
from pathlib import Path

import pytest
import yaml

from hil import kernels
from tests.kernels.twins import library

RUN = ("run", "--policy", "adaptive", "--trials", 10, "--in-process")


@pytest.fixture
def copy(tmp_path):
    """Of the package `kernels`, with its build."""
    folder = shutil.copytree(Path(kernels.__file__).parent, tmp_path / "kernels")
    for name in (kernels.LIBRARY, kernels.CHECKSUMS):
        shutil.copy(Path(library().__file__).with_name(name), folder)
    return folder


def test_a_library_that_was_cut_short_gives_way_to_numpy(hil, copy):
    built, damaged = copy / kernels.LIBRARY, {kernels.SWITCH: str(copy)}
    built.write_bytes(built.read_bytes()[:20_000])
    runs = [hil.json(*RUN, "--out", out, env=env) for out, env in (("whole", {}), ("cut", damaged))]
    assert runs[0]["digest"] == runs[1]["digest"]
    said = [yaml.safe_load((hil.folder / out / "versions.yaml").read_text()) for out in ("whole", "cut")]
    assert [each["kernels"] for each in said] == [
        "compiled",
        f"numpy ({built} is damaged: install hil again)",
    ]
    assert hil("--version", env=damaged).stdout.splitlines()[1] == f"kernels: {said[1]['kernels']}"


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("constants.py", lambda text: text.replace(b"WEAKER = 6", b"WEAKER = 7"), "sources have changed"),
        ("posterior.c", lambda text: text + b"\n", "sources have changed"),
        ("common.h", lambda text: text + b"\n", "sources have changed"),
        ("tracking.pxi", lambda text: text + b"\n", "sources have changed"),
        ("_compiled.pyx", lambda text: text + b"\n", "sources have changed"),
        (kernels.LIBRARY, lambda text: text[:4096] + bytes(len(text) - 4096), "is damaged"),
        (kernels.CHECKSUMS, lambda text: b"", "is damaged"),
        (kernels.CHECKSUMS, None, "cannot be loaded"),
        (kernels.LIBRARY, None, "install a C compiler"),
    ],
)
def test_the_reason_for_numpy_is_named(copy, monkeypatch, name, change, words):
    monkeypatch.setattr(kernels, "_FOLDER", copy)
    forget_the_library(monkeypatch)
    monkeypatch.delenv(kernels.SWITCH, raising=False)
    if change:
        (copy / name).write_bytes(change((copy / name).read_bytes()))
    else:
        (copy / name).unlink()
    assert kernels.compiled() is None and words in kernels.which_path()


def forget_the_library(monkeypatch):
    for name in ("_load", "compiled"):
        monkeypatch.setattr(kernels, name, getattr(kernels, name).__wrapped__)


def test_the_switch_chooses_numpy(monkeypatch):
    forget_the_library(monkeypatch)
    monkeypatch.setenv(kernels.SWITCH, "0")
    assert kernels.which_path() == "numpy (HIL_KERNELS=0)" and kernels.twin("plan") is None
