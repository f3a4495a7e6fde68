"""The tutorial, a policy from a cell and the interrupt button, on a real kernel."""

import base64
import json
import urllib.request
from pathlib import Path

import pytest

import hil
from tests.api.kernel import started_kernel
from tests.workflows.processes import living

TUTORIAL = Path(__file__).parents[2] / "docs/tutorial.ipynb"
POLICY = """
import numpy as np
import hil
from helper import likeliest

SIZES = {"wide": np.array([4]), "narrow": {2}}

def evenly(beams, budget):
    return hil.Schedule(beams, [budget // len(beams)] * len(beams))

class Mine(hil.Policy):
    def align(self, belief):
        beams = likeliest(belief, SIZES["wide"][0])
        measurement = yield evenly(beams, self.conditions.budget)
        return hil.Decision(beams[measurement.strongest])
"""
HELPER = "def likeliest(belief, count):\n    return (-belief.raw_prior).argsort(kind='stable')[:count]\n"


@pytest.mark.usefixtures("forked")
def test_the_tutorial_runs_from_arrays_to_a_figure(tmp_path):
    cells = [cell for cell in json.loads(TUTORIAL.read_text())["cells"] if cell["cell_type"] == "code"]
    with started_kernel(tmp_path) as kernel:
        shown = [kernel.shown("".join(cell["source"])) for cell in cells]
        gains = json.loads(kernel.value("table.groupby('policy').mean_gain.mean().to_json()")[1:-1])
    assert sum("<table" in each.get("text/html", "") for each in shown) == 6
    assert base64.b64decode(shown[-1]["image/png"]).startswith(b"\x89PNG")
    pdf = (tmp_path / "gain.pdf").read_bytes()
    assert b"/CIDFontType2" in pdf and b"/Type3" not in pdf
    assert min(gains["Runoff"], gains["bayes"]) > gains["exhaustive"]


def test_a_class_from_a_cell_is_stopped_and_resumed_as_one_from_a_file(tmp_path):
    (tmp_path / "helper.py").write_text(HELPER)
    (tmp_path / "mine.py").write_text(POLICY)
    with started_kernel(tmp_path) as kernel:
        pages = []

        def interrupt_once_under_way(output):
            text = output.get("data", {}).get("text/plain", "")
            if text.startswith("Live page: "):
                pages.append(text.split()[-1])
            if output["kind"] == "display_data" and "<progress" in output["data"]["text/html"]:
                kernel.manager.interrupt_kernel()

        kernel.shown(POLICY)
        code = "hil.run(policy=Mine, trials=10**6, out='run', watch=True, port=0)"
        error = kernel.error(code, meanwhile=interrupt_once_under_way)
        assert error.startswith("Stopped: Ctrl-C") and "resume=True" in error and "Traceback" not in error
        assert len(living(kernel.manager.provisioner.pgid)) == 1
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{pages[0]}api/state", timeout=60) as answer:
            state = json.load(answer)
        assert (state["status"], state["policy"]) == ("interrupted", "Mine")

        code = "hil.sweep(policies=[Mine], snr_db=range(-20, 0), trials=10**6, out='sweep', workers=2)"
        assert "hil.sweep(out='sweep', resume=True)" in kernel.error(code, meanwhile=interrupt_once_under_way)
        kernel.shown("hil.sweep(policies=[Mine], snr_db=[-9, -6], trials=200, out='short', workers=2)")

    trials = state["trials"] + 10
    with started_kernel(tmp_path) as kernel:
        kernel.shown("# Another kernel, and other lines.\n" + POLICY.replace("import hil", "import hil\n\n"))
        resume = f"hil.run(out='run', resume=True, policy=Mine, trials={trials}, in_process=True).digest"
        digest = kernel.value(resume)[1:-1]
        kernel.shown("SIZES['wide'][0] = 3")
        assert "code of the policy Mine has changed" in kernel.error(resume)
        kernel.shown("SIZES['wide'][0] = 4")
        (tmp_path / "helper.py").write_text(HELPER.replace("-belief", "belief"))
        assert "code of the policy Mine has changed" in kernel.error(resume)
        kernel.shown("SIZES.clear()")
        error = kernel.error("hil.run(policy=Mine, trials=1, in_process=True)")
        assert error == "InputError: The policy Mine failed at cell In[1], line 16, with KeyError: 'wide'"

    (tmp_path / "helper.py").write_text(HELPER)
    assert digest == hil.run(policy="mine.py:Mine", trials=trials, in_process=True).digest
    from_file = hil.sweep(policies="mine.py:Mine", snr_db=[-9, -6], trials=200, workers=1)
    gains = [row.mean_gain for row in hil.read_sweep("short").rows]
    assert gains == pytest.approx([row.mean_gain for row in from_file.rows], abs=1e-12)
