"""An installed hil works far from the checkout, with no torch."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=280, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_wheel_carries_all_that_a_run_needs(hil, tmp_path):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    [wheel] = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"hil", "sim_backend", "hil_testbed"}
    assert sorted(path.name for path in site.glob("sim_backend/virtual/**/*.?pp")) == sorted(
        path.name for path in ROOT.glob("sim_backend/virtual/**/*.?pp")
    )
    page = "hil/report/live/static/**/*"
    assert {path.name for path in site.glob(page)} == {path.name for path in ROOT.glob(page)} >= {"LICENSE"}
    (site / "torch.py").write_text("raise ImportError('no torch here')")
    installed = {"PYTHONPATH": str(site)}
    where = "from hil.config.loading import shipped; print(shipped('firmware_cfg')['usrp-gpio'])"
    assert run(sys.executable, "-c", where, cwd=tmp_path, env=os.environ | installed).startswith(str(site))
    result = json.loads(hil("run", "--backend", "sim", "--trials", 20, "--json", env=installed).stdout)
    assert (result["trials"], result["failed"]) == (20, 0)
