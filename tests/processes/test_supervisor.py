import pytest

from hil.experiment.resolution import resolve
from hil.processes.job import Observer, RunJob
from hil.processes.supervisor import Supervisor

ROLES = """
import json, pathlib, sys, time
from multiprocessing.connection import Connection

name, scratch, line = sys.argv[1], sys.argv[2], Connection(int(sys.argv[3]))
if name == "controller":
    while not pathlib.Path(scratch, "ue").exists():  # the supervisor ends a role that waits too long
        time.sleep(0.01)
    time.sleep(0.1)
    line.send_bytes(json.dumps(["silence", "ue"]).encode())
    line.send_bytes(json.dumps(["finished"]).encode())
else:
    pathlib.Path(scratch, name).touch()
    pathlib.Path(scratch, name).write_bytes(line.recv_bytes())
    if pathlib.Path(scratch, name).read_text() == "its silence":
        line.recv_bytes()
"""


@pytest.mark.parametrize(("timeout_s", "told"), [(0.05, "its silence"), (3600, "the end of the run")])
def test_a_role_is_stopped_for_its_silence_only_if_it_was_there_to_be_asked(
    tmp_path, monkeypatch, timeout_s, told
):
    (tmp_path / "scripted_roles.py").write_text(ROLES)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    setup = resolve("four-locations", overrides={"link.timeout_s": timeout_s})
    job = RunJob(setup=setup.model_copy(update={"scratch": str(tmp_path)}), out=tmp_path / "run")
    Supervisor(job, Observer(), "scripted_roles", one_process=False).run()
    assert (tmp_path / "ue").read_text() == told
    assert (tmp_path / "frontend").read_text() == "the end of the run"
