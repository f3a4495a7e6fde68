"""hil as it is installed on the systems that labs have: `make platforms`.

The file's name keeps it out of the ordinary suite. Where a result has no released value, it must equal that
of the checkout on this machine.
"""

import json
import os
import shutil
import sys
from functools import cache
from pathlib import Path

import pytest

from hil.cli.main import COMMANDS
from tests.platforms.layers import CHECKOUT, TIMEOUT_S, once, run
from tests.platforms.systems import RECIPES, System

pytestmark = pytest.mark.timeout(3 * TIMEOUT_S)

DEFAULT_DIGEST = "6e18ffadeba9a7aed9c5667b885f96320b38ab48f99cea7c789c705dd94f32c6"
DEBIAN_13, LOWEST, ARM = RECIPES
SWEEP = ("sweep", "--policies=prior-aware,exhaustive,bayes,adaptive", "--snr-db=-14,-8", "--trials=200")


def on(*names):
    """One worker takes all the checks of a system, so that it is installed once."""
    systems = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names]
    return pytest.mark.parametrize("system", systems, indirect=True)


class Host:
    """What this machine makes for the systems, once for all workers."""

    def __init__(self, folder):
        self.folder = folder

    def sdist(self):
        def build(folder):
            run(sys.executable, "-m", "build", "--sdist", "--outdir", folder, CHECKOUT)

        (archive,) = once(self.folder, "sdist", (), build).glob("*.tar.gz")
        return archive

    def json(self, *words):
        def record(folder):
            said = run(sys.executable, *words, cwd=folder, env=os.environ | {"PYTHONPATH": str(CHECKOUT)})
            (folder / "said.json").write_text(said)

        return json.loads((once(self.folder, "result", words, record) / "said.json").read_text())

    def dataset_and_model(self):
        """The file in DATASET, or else a survey of the simulated street. The systems have no torch."""

        def train(folder):
            if given := os.environ.get("DATASET"):
                dataset = shutil.copy(given, folder / f"data{''.join(Path(given).suffixes)}")
            else:
                dataset = folder / "data.csv"
                run(sys.executable, "-m", "hil", "collect", "--trials=300", "--in-process", "--out", dataset)
            run(sys.executable, "-m", "hil", "train", dataset, "--out", folder / "trained.model")

        folder = once(self.folder, "trained", (), train)
        return max(folder.glob("data*"), key=lambda path: path.stat().st_size), folder / "trained.model"


@pytest.fixture(scope="session")
def host(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    return Host((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "host")


@pytest.fixture(scope="session")
def installed(host, tmp_path_factory):
    @cache
    def install(name):
        try:
            system = System(RECIPES[name], tmp_path_factory.mktemp(name), host.folder)
            system.install(host.sdist())
        except Exception as error:  # kept, or each of the system's checks would wait for the same failure
            return error
        return system

    return install


@pytest.fixture
def system(request, installed):
    if isinstance(system := installed(request.param), Exception):
        raise system
    return system


@on(*RECIPES)
def test_the_system_is_the_one_meant_and_has_built_the_kernels(system):
    script = "import hil.kernels, platform as p; print(p.freedesktop_os_release()['VERSION_ID'], "
    script += "p.machine(), p.python_version(), hil.__file__, hil.kernels.which_path(), sep='\\n')"
    number, machine, python, package, kernels = system.python("-c", script).splitlines()
    release = system.recipe.release
    assert (number, machine) == (release.number, system.recipe.machine)
    assert python.startswith(f"{release.python}.") and package.startswith(str(system.venv))
    assert kernels == "compiled", f"See {system.install_log}"


@on(*RECIPES)
def test_the_default_run_gives_the_released_digest(system):
    summary = system.json("run", "--backend=sim", *(["--in-process"] if system.recipe.emulated else []))
    assert (summary["trials"], summary["failed"], summary["digest"]) == (1000, 0, DEFAULT_DIGEST)


@on(*RECIPES)
@pytest.mark.parametrize("kernels", ["1", "0"], ids=["compiled", "numpy"])
def test_other_runs_give_the_digests_of_this_machine(system, host, kernels):
    words = ("-m", "tests.platforms.digests")
    assert json.loads(system.python(*words, HIL_KERNELS=kernels)) == host.json(*words)


@on(DEBIAN_13, LOWEST)
def test_every_command_has_its_help_and_a_wrong_flag_is_refused(system):
    assert set(COMMANDS) <= set(system.hil("--help").split())
    script = "from hil.cli.main import *\nfor name in COMMANDS:\n"
    script += "    build_app(name)([name, '--help'], prog_name='hil', standalone_mode=False)"
    helps = system.python("-c", script)
    assert all(f"Usage: hil {name} " in helps for name in COMMANDS)
    system.hil("run", "--trails=5", code=2)
    system.hil("run", "--set=budget=many", code=2)


@on(DEBIAN_13, LOWEST)
def test_a_sweep_and_a_recorded_run_are_read_back_and_reported(system, host):
    rows = system.json(*SWEEP, "--out=sweep")["rows"]
    for row, ours in zip(rows, host.json("-m", "hil", *SWEEP, "--json")["rows"], strict=True):
        assert (row["miss_rate"], row["mean_gain"]) == (ours["miss_rate"], ours["mean_gain"])
        assert row["mean_gain_ci"] == pytest.approx(ours["mean_gain_ci"])  # its quantile is scipy's
    system.hil("run", "--trials=10", "--record-iq", "--in-process", "--out=recorded")
    assert system.json("replay", "recorded")["same"] == 10
    assert len(system.hil("export", "recorded").splitlines()) == 11
    page = system.folder / system.json("report", "recorded", "sweep", "--out=report")["page"]
    assert "prior-aware" in page.read_text() and list(page.parent.rglob("*.pdf"))


@on(DEBIAN_13, LOWEST)
@pytest.mark.parametrize("profile", ["usrp-gpio", "pluto-external"])
def test_the_doctor_passes_a_virtual_bench(system, profile):
    """The second Pluto is opened in a process of its own."""
    checks = {
        each["check"]: each for each in system.json("doctor", "--profile", profile, "--virtual")["checks"]
    }
    assert checks["frontend device"]["detail"].endswith("serial frontend")
    assert checks["ue device"]["detail"].endswith("serial ue")
    assert checks["link"]["status"] == "ok"


@on(DEBIAN_13, LOWEST)
def test_a_virtual_run_takes_a_dataset_and_a_model_from_another_machine(system, host):
    dataset, model = host.dataset_and_model()
    words = ["run", "--dataset", dataset, "--model", model]
    words += [] if os.environ.get("DATASET") else ["--trials=100"]
    summary = system.json(*words, "--backend", "soapy", "--profile", "usrp-timed", "--virtual")
    simulated = host.json("-m", "hil", *words, "--in-process", "--json")
    print({key: (summary[key], simulated[key]) for key in ("trials", "mean_gain", "digest")})
    assert (summary["status"], summary["trials"], summary["failed"]) == ("done", simulated["trials"], 0)
    # The channels are the same and the noise is not. A wrong beam or position costs far more.
    assert summary["mean_gain"] == pytest.approx(simulated["mean_gain"], abs=0.12)


@on(DEBIAN_13)
def test_the_bindings_of_a_newer_swig(system):
    system.pytest("tests/radio/soapy/test_bindings.py", "-k", "device_string or reach_the_driver")


@on(DEBIAN_13)
def test_runs_through_the_real_soapyuhd_and_a_newer_libuhd(system):
    # The one step with a network: it fetches and compiles, and loads no driver.
    script = "from benchmarks.rig.build import *; built('uhd'), built('array'), print(unpacked('uhd'))"
    packages = Path(system.python("-c", script, network=True).strip())
    assert list(packages.glob("usr/lib/*/libuhd.so.4.8.*"))
    chosen = "usrp_models or (each_bench and (two-usrps or one-b210))"
    system.pytest("tests/rig/test_usrp_models.py", "tests/rig/test_runs.py", "-k", chosen)


@on(LOWEST)
def test_the_extras_at_their_lowest(system):
    system.pytest("tests/datasets/test_containers.py")
    system.pytest("tests/sweep/test_cluster.py", "-k", "loses_a_worker")
