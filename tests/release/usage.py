"""What a user types. The release ran it to make the fixtures, and the tests run it on today's code."""

import io
import json
import os
import shlex
import shutil
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

from hil.cli.main import build_app

FIXTURES = Path(__file__).with_name("fixtures")
# Stand for the two folders that stored settings name: where the user worked, and the shipped pipelines.
WORK, SHIPPED = "/lab/work", "/lab/pipelines"

MODELS = ("bank-2.model", "bank-1.model")
POLICIES = ("prior-aware", "exhaustive", "top-2", "bayes", "adaptive", "hierarchical", "hiepm", "halving")
TRAIN = "train street --epochs 2 --share 0.05 --set array.elements=8"
SWEEP = (
    "sweep street --model bank-2.model --policies prior-aware,top-2,adaptive --snr-db=-14,-8 --budget 32 "
    "--window 100 --workers 1"
)
_SHORT = "--budget 32 --snr-db=-8 --trials 6 --in-process"
# Each prints a digest.
RUNS = [
    *(f"run street --model {MODELS[0]} --policy {policy} {_SHORT}" for policy in POLICIES),
    *(f"run street --model {MODELS[1]} --policy {policy} {_SHORT}" for policy in ("bayes", "adaptive")),
    *(
        f"run four-locations --policy {policy} {_SHORT}"
        for policy in ("hil.alignment.paper:PriorAware", "hil.sweep.fixed_size:FixedSize", "my_lab:Inherited")
    ),
    f"run init/pipeline.yaml {_SHORT}",
    f"run init/pipeline.yaml --profile init/profile.yaml {_SHORT}",
    f"run recorded/pipeline.yaml {_SHORT}",
]
CABLE_RUN = "run four-locations --backend cable --trials 5"
# Name -> a command whose JSON keys are pinned, and the files that it writes to the folder of that name.
OUTPUTS = {
    "run": f"run four-locations {_SHORT} --record-iq --out run",
    "sweep": f"{SWEEP} --trials 200 --out sweep",
    "replay": "replay recorded",
    "plan": "plan --prior 0.7,0.1,0.1,0.1 --snr-db=-12 --compress",
    "data": "data street --set array.elements=8",
    "train": f"{TRAIN} --out new.model",
    "list": "list",
    "doctor": "doctor",
    "collect": "collect street --set array.elements=8 --trials 4 --scenes 2 --in-process --out collect/a.csv",
    "codebook": "codebook four-locations --set array.elements=8 --wide --out codebook",
    "report": "report recorded finished-sweep --out report",
    "paper": "paper --model bank-2.model --trials 20 --workers 1 --set sweep.elements=null "
    "--set sweep.train_share=null --set sweep.policies=[prior-aware] --out paper",
}


def hil(line):
    """The standard output of a command, run in this process."""
    words = shlex.split(line)
    with redirect_stdout(io.StringIO()) as output:
        build_app(words[0])(words, prog_name="hil", standalone_mode=False)
    return output.getvalue()


def hil_json(line):
    return json.loads(hil(f"{line} --json"))


def install_my_lab(folder):
    """Make `folder`, once it is on the path, hold the user's package and its entry point."""
    shutil.copy(Path(__file__).with_name("my_lab.py"), folder)
    (info := folder / "my_lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hil.backends]\ncable = my_lab:CableBackend\n")


def output_surface(name):
    """The keys that a command prints, the files that it writes, and their keys and columns."""
    Path("collect").mkdir(exist_ok=True)
    # With no SoapySDR to find, the doctor loads no driver and reports one failed check.
    with mock.patch.dict(os.environ, HIL_SOAPY_PATH=os.getcwd()):
        surface = dict(_keys("--json", hil_json(OUTPUTS[name])))
    for path in sorted(Path(name).rglob("*")):
        surface[str(path)] = {}
        if path.suffix == ".csv":
            surface[str(path)] = {"columns": path.read_text().splitlines()[0].split(",")}
        elif path.name in ("codebook.json", "sweep.json") and name != "paper":
            content = json.loads(path.read_text())
            surface |= _keys(str(path), {key: content[key] for key in content if key != "setup"})
    return surface


def _keys(key, value):
    kind = "number" if type(value) in (int, float) else type(value).__name__
    yield key, {} if value is None else {"type": kind}
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _keys(f"{key}.{name}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from (pair for pair in _keys(f"{key}[]", inner) if pair[1] or len(value) == 1)
