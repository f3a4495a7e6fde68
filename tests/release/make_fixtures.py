"""Writes `fixtures/` with the code of release 0.1.0 (commit 7f87583). It needs git and torch.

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

import surface
import usage
from hil.sweep.engine import run_sweep
from usage import FIXTURES, hil, hil_json

import hil as release
from hil.config.loading import shipped

LAST_WITH_BANK_1 = "35a87d4"
UNFINISHED_RUNS = {
    "unfinished-run": (
        "street",
        "bank-2.model",
        {"policy": "adaptive", "budget": 32, "prior.adaptation.method": "bandit"},
    ),
    "unfinished-own-policy": ("four-locations", None, {"policy": "my_lab:Runoff"}),
}
SWEEP_AXES = {"sweep.policies": ["prior-aware", "top-2"], "sweep.snr_db": [-14, -8], "trials": 9000}


def train_models():
    hil(f"{usage.TRAIN} --out bank-2.model")
    with tempfile.TemporaryDirectory() as old:
        tree = subprocess.check_output(["git", "archive", LAST_WITH_BANK_1], cwd=FIXTURES.parents[2])
        subprocess.run(["tar", "x"], input=tree, cwd=old, check=True)
        out = Path("bank-1.model").absolute()
        subprocess.run([sys.executable, "-m", "hil", *usage.TRAIN.split(), "--out", out], cwd=old, check=True)


def stop_after(steps):
    """A progress callback that presses Ctrl-C."""

    def advance(done, total, note):
        if done >= steps:
            raise KeyboardInterrupt
        time.sleep(0.25)  # a run reports at most five times a second

    return advance


def store_things():
    """Write the folders, and return what the release makes of them."""
    train_models()
    hil("init init")
    hil("run street --model bank-2.model --budget 16 --snr-db=-8 --trials 3 --record-iq --out recorded")
    hil(f"{usage.SWEEP} --trials 200 --out finished-sweep")
    unbroken = {}
    for name, (pipeline, model, keys) in UNFINISHED_RUNS.items():
        setup = release.resolve(pipeline, model=model, overrides={**keys, "trials": 12})
        with suppress(KeyboardInterrupt):
            release.run(setup, name, in_process=True, advance=stop_after(5))
        unbroken[name] = release.run(setup, in_process=True).digest
    with suppress(KeyboardInterrupt):
        run_sweep(
            "street", overrides=SWEEP_AXES, out="unfinished-sweep", workers=1, advance=stop_after(18000)
        )
    run_sweep("street", overrides=SWEEP_AXES, out="unbroken-sweep", workers=1)
    runs = ["recorded", *UNFINISHED_RUNS]
    return {
        "summaries": {name: release.summarise(name).as_json() for name in runs},
        "exports": {name: list(csv.reader(io.StringIO(hil(f"export {name}")))) for name in runs},
        "replay": hil_json("replay recorded"),
        "unbroken": unbroken,
        "unbroken sweep": hil_json("sweep --resume --out unbroken-sweep")["rows"],
        "extended sweep": hil_json(f"{usage.SWEEP} --trials 300")["rows"],
        "extended run": hil_json("run recorded/pipeline.yaml --trials 5")["digest"],
        "digests": {line: hil_json(line)["digest"] for line in (*usage.RUNS, usage.CABLE_RUN)},
    }


def describe():
    return {
        "python": surface.python_surface(surface.public_paths()),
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
    target = FIXTURES / path
    target.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix in (".model", ".sigmf-data"):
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
    (FIXTURES / name).write_text(anonymous("{\n" + ",\n".join(parts) + "\n}\n"))


def main():
    if release.__version__ != "0.1.0":
        sys.exit(f"This Python has hil {release.__version__}. Use one in which commit 7f87583 is installed.")
    shutil.rmtree(FIXTURES, ignore_errors=True)
    FIXTURES.mkdir()
    write_json("surface.json", describe())
    with tempfile.TemporaryDirectory() as work, chdir(work):
        usage.install_my_lab(Path(work))
        sys.path.append(work)
        os.environ["PYTHONPATH"] = work
        write_json("expected.json", store_things())
        for name in (
            *usage.MODELS,
            "init",
            "recorded",
            *UNFINISHED_RUNS,
            "finished-sweep",
            "unfinished-sweep",
        ):
            for path in (Path(name), *Path(name).rglob("*")):
                if path.is_file() and not path.name.endswith(("-wal", "-shm")):
                    keep(path)
        write_json("outputs.json", {name: usage.output_surface(name) for name in usage.OUTPUTS})


if __name__ == "__main__":
    main()
