"""An installed hil works far from the checkout, with no torch, and with or without a C compiler."""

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


def unpacked_wheel(folder, **environment):
    command = (sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder)
    run(*command, cwd=ROOT, env=os.environ | environment)
    [wheel] = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return wheel.name, folder / "site"


def test_without_a_compiler_a_wheel_is_plain_python(hil, tmp_path):
    name, site = unpacked_wheel(tmp_path, CC="no-such-compiler")
    assert name.endswith("-none-any.whl") and not list(site.glob("**/*.so"))
    said = hil("--version", env={"PYTHONPATH": str(site)}).stdout
    assert "install a C compiler" in said and "-v --no-cache-dir" in said


def test_a_wheel_carries_all_that_a_run_needs(hil, tmp_path):
    """It is built with the worst flags that a user might have set, none of which may change a result."""
    name, site = unpacked_wheel(tmp_path, CC="gcc -ffast-math", CFLAGS="-Ofast -march=native")
    assert not name.endswith("-any.whl")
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
    assert hil("--version", env=installed).stdout.splitlines()[1] == "kernels: compiled"
    tiny = "from hil.kernels import compiled; compiled(); print(float('1e-310') / 2)"
    assert run(sys.executable, "-c", tiny, cwd=tmp_path, env=os.environ | installed) == "5e-311\n"
    twins = (sys.executable, "-m", "pytest", "tests/kernels/test_twins.py", "-k", "released")
    run(*twins, cwd=ROOT, env=os.environ | {"HIL_KERNELS": str(site / "hil/kernels")})
