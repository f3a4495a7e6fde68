"""Writes a release's folder in `fixtures/` with that release's own code. It needs git, torch and SoapySDR.

    python tests/release/make_fixtures.py

Run it from a checkout of today, with the Python of an environment in which the release is installed.
"""

import csv
import io
import json
import os
import platform
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, closing, suppress
from pathlib import Path

import numpy as np
import releases
import surface
import usage
from hil.sweep.engine import run_sweep
from usage import hil, hil_json

import hil as installed
from hil.config.loading import shipped

RELEASE = {each.version: each for each in releases.RELEASES}.get(installed.__version__)
LAST_WITH_BANK_1 = "35a87d4"
NAME_A_CODEBOOK = ("own-beams.model", "recorded/prior.model") if RELEASE is releases.SECOND else ()
SWEEP_AXES = {"sweep.policies": ["prior-aware", "top-2"], "sweep.snr_db": [-14, -8], "trials": 9000}


def write_inputs():
    if RELEASE is not releases.FIRST:
        angles = np.radians([0, 40, -15, 15, -40, 65, -65])
        np.save("beams.npy", np.exp(1j * np.pi * np.outer(np.sin(angles), np.arange(8))))
        return
    with tempfile.TemporaryDirectory() as old:
        tree = subprocess.check_output(["git", "archive", LAST_WITH_BANK_1], cwd=RELEASE.fixtures.parents[3])
        subprocess.run(["tar", "x"], input=tree, cwd=old, check=True)
        train = [sys.executable, "-m", "hil", *releases.TRAIN.split()]
        subprocess.run([*train, "--out", Path("bank-1.model").absolute()], cwd=old, check=True)


def stop_after(steps):
    """A progress callback that presses Ctrl-C."""

    def advance(done, total, note):
        if done >= steps:
            raise KeyboardInterrupt
        time.sleep(0.25)  # a run reports at most five times a second

    return advance


def store_things():
    """Write the files and folders. Return them, and what the release makes of them."""
    write_inputs()
    for line in (*RELEASE.commands, f"{RELEASE.sweep} --trials 200 --out finished-sweep"):
        hil(line)
    unbroken = {}
    for name, (pipeline, model, keys) in RELEASE.unfinished_runs.items():
        setup = installed.resolve(pipeline, model=model, overrides={**keys, "trials": 12})
        with suppress(KeyboardInterrupt):
            installed.run(setup, name, in_process=True, record_iq=pipeline == "drive", advance=stop_after(5))
        unbroken[name] = installed.run(setup, "unbroken/" + name, in_process=True).digest
    with suppress(KeyboardInterrupt):
        run_sweep(
            "street", overrides=SWEEP_AXES, out="unfinished-sweep", workers=1, advance=stop_after(18000)
        )
    stored = sorted({*Path().iterdir()} - {Path("unbroken"), *Path().glob("my_lab*"), Path("__pycache__")})
    run_sweep("street", overrides=SWEEP_AXES, out="unbroken-sweep", workers=1)
    runs = RELEASE.runs
    return stored, {
        "summaries": {name: installed.summarise(name).as_json() for name in runs},
        "exports": {name: list(csv.reader(io.StringIO(hil(f"export {name}")))) for name in runs},
        "replay": hil_json("replay recorded"),
        "unbroken": unbroken,
        "unbroken sweep": hil_json("sweep --resume --out unbroken-sweep")["rows"],
        "extended sweep": hil_json(f"{RELEASE.sweep} --trials 300")["rows"],
        "extended run": hil_json("run recorded/pipeline.yaml --trials 5")["digest"],
        "digests": {line: hil_json(line)["digest"] for line in (*RELEASE.digests, releases.CABLE_RUN)},
    }


def describe():
    paths = surface.public_paths(RELEASE.public)
    if RELEASE is not releases.FIRST:
        paths = surface.with_defining_paths(paths)
    return {
        "python": surface.python_surface(paths),
        "commands": surface.command_surface(),
        "yaml": surface.yaml_surface(),
        "entry points": surface.entry_point_surface(),
    }


def anonymous(text):
    """Without the folders and the kernel of this machine."""
    pipelines = shipped("pipelines")["street"].parent
    text = text.replace(os.getcwd(), usage.WORK).replace(str(pipelines), usage.SHIPPED)
    return text.replace(f" {platform.release()} ", " ")


def keep(path):
    target = RELEASE.fixtures / path
    target.parent.mkdir(parents=True, exist_ok=True)
    if path.as_posix() in NAME_A_CODEBOOK:
        with np.load(path) as arrays, target.open("wb") as file:
            header = np.frombuffer(anonymous(arrays["header"].tobytes().decode()).encode(), np.uint8)
            np.savez_compressed(file, **{**arrays, "header": header})
    elif path.suffix in (".model", ".npy", ".npz", ".sigmf-data"):
        shutil.copyfile(path, target)
    elif path.suffix == ".sqlite":
        shutil.copyfile(path, target)
        with closing(sqlite3.connect(target, isolation_level=None)) as db:
            db.create_function("anonymous", 1, anonymous)
            db.execute("UPDATE facts SET value = anonymous(value)")
            db.execute("UPDATE sittings SET record = anonymous(CAST(record AS TEXT))")
            db.execute("VACUUM")
    else:
        target.write_bytes(anonymous(path.read_bytes().decode()).encode())
    assert os.getcwd().encode() not in target.read_bytes(), target


def write_json(name, sections):
    """A line for each entry, so that the file can be searched."""

    def lines(entries):
        pairs = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        return "{\n" + ",\n".join(pairs) + "\n}"

    parts = (
        f"{json.dumps(title)}: {lines(part) if isinstance(part, dict) else json.dumps(part)}"
        for title, part in sections.items()
    )
    (RELEASE.fixtures / name).write_text(anonymous("{\n" + ",\n".join(parts) + "\n}\n"))


def main():
    if RELEASE is None:
        known = ", ".join(f"{each.version} ({each.commit})" for each in releases.RELEASES)
        sys.exit(f"This Python has hil {installed.__version__}. Use one that has a release: {known}.")
    shutil.rmtree(RELEASE.fixtures, ignore_errors=True)
    RELEASE.fixtures.mkdir()
    write_json("surface.json", describe())
    with tempfile.TemporaryDirectory() as work, chdir(work):
        usage.install_my_lab(Path(work))
        sys.path.append(work)
        os.environ["PYTHONPATH"] = work
        stored, expected = store_things()
        write_json("expected.json", expected)
        for top in stored:
            for path in (top, *top.rglob("*")):
                if path.is_file() and not path.name.endswith(("-wal", "-shm", ".png", ".lock")):
                    keep(path)
        write_json(
            "outputs.json", {name: usage.output_surface(name, line) for name, line in RELEASE.outputs.items()}
        )


if __name__ == "__main__":
    main()
