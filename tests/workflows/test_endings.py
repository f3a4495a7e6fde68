"""Every way in which a run can end, and going on from there."""

import os
import resource
import signal
from pathlib import Path

import pytest

from benchmarks import faults
from hil.errors import InputError
from hil.experiment.resolution import resolve
from hil.store.playback import open_recording
from hil.store.summary import summarise
from hil.workflows import launch
from tests.workflows.processes import finish, living, role_of, started, stored, wait_for, wait_for_more

ENDLESS = ("run", "four-locations", "--trials", 10**9, "--out", "run", "--json")


def unbroken(folder, pipeline="four-locations", **overrides):
    return launch.run(resolve(pipeline, overrides=overrides), folder / "unbroken", in_process=True).digest


@pytest.mark.parametrize(
    ("number", "whole_group", "code", "said"),
    [
        (signal.SIGINT, True, 130, "Ctrl-C"),
        (signal.SIGTERM, False, 130, "SIGTERM"),
        (signal.SIGKILL, False, -signal.SIGKILL, "the process that started it"),
    ],
)
def test_a_signal_leaves_no_process_a_readable_run_and_the_reason(tmp_path, number, whole_group, code, said):
    with started(tmp_path, *ENDLESS) as process:
        wait_for_more(tmp_path / "run")
        assert summarise(tmp_path / "run").status == "running"
        assert len(living(process.pid)) == 4
        scratch = Path(living(process.pid)[role_of(process, "ue")][-3])
        assert scratch.is_dir()
        (os.killpg if whole_group else os.kill)(process.pid, number)
        finish(process, code)
        wait_for(lambda: not living(process.pid))
    summary = summarise(tmp_path / "run")
    assert (summary.status, summary.failed) == ("interrupted", 0)
    assert said in summary.message
    assert not scratch.exists()


def test_killed_and_frozen_roles_are_restarted_and_change_nothing(tmp_path):
    with started(tmp_path, *ENDLESS, "--set", "link.timeout_s=1", "--set", "link.silence_s=0.5") as process:
        for role, number in [
            ("frontend", signal.SIGKILL),
            ("ue", signal.SIGSTOP),
            ("controller", signal.SIGSTOP),
        ]:
            wait_for_more(tmp_path / "run")
            os.kill(old := wait_for(lambda role=role: role_of(process, role)), number)
            wait_for(lambda role=role, old=old: role_of(process, role) not in (None, old))
        wait_for_more(tmp_path / "run")
        process.terminate()
        result, err = finish(process, 130)
    assert err.count("Starting it again") >= 3
    assert result["digest"] == unbroken(tmp_path, trials=result["trials"])


def test_a_role_that_may_not_restart_fails_the_run_by_name(tmp_path):
    with started(tmp_path, *ENDLESS, "--set", "recovery.restarts=0") as process:
        wait_for_more(tmp_path / "run")
        os.kill(role_of(process, "frontend"), signal.SIGKILL)
        result, _ = finish(process, 1)
        assert not living(process.pid)
    assert result["status"] == "failed"
    assert "The frontend process was ended by SIGKILL" in result["message"]


@pytest.mark.filterwarnings("ignore:The pilots of")
def test_after_kill_9_a_learning_run_resumes_to_the_unbroken_digest_and_a_whole_recording(hil, tmp_path):
    keys = {"snr_source": "estimated", "prior.adaptation.method": "bandit", "scenario.change.at_trial": 3}
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    with started(tmp_path, "run", *settings, "--record-iq", "--trials", 10**9, "--out", "run") as process:
        wait_for(lambda: stored(tmp_path / "run") > 60)
        os.killpg(process.pid, signal.SIGKILL)
        wait_for(lambda: not living(process.pid))
    assert summarise(tmp_path / "run").status == "killed"
    trials = stored(tmp_path / "run") + 60
    result = hil.json("run", "--resume", "--out", "run", "--trials", trials)
    assert (result["status"], result["digest"]) == (
        "done",
        unbroken(tmp_path, "street", trials=trials, **keys),
    )
    assert [trial[0][0].trial for trial in open_recording(tmp_path / "run").trials()] == list(range(trials))
    assert hil.json("replay", "run")["same"] == trials


def test_a_full_disk_ends_the_run_by_name_and_it_resumes(hil, tmp_path):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    with started(tmp_path, *ENDLESS, "--record-iq", preexec_fn=little_room) as process:
        result, err = finish(process, 1)
        assert not living(process.pid)
    assert "Cannot write to" in err
    assert "--resume" in err
    assert result["trials"] > 0
    trials = result["trials"] + 5
    assert hil.json("run", "--resume", "--out", "run", "--trials", trials)["digest"] == unbroken(
        tmp_path, trials=trials
    )


def test_resuming_with_other_settings_or_fewer_trials_is_refused(tmp_path):
    def run(**overrides):
        setup = resolve("four-locations", overrides={"trials": 5, **overrides})
        return launch.run(setup, tmp_path / "run", in_process=True, resume=(tmp_path / "run").exists())

    first = run()
    with pytest.raises(InputError, match=r"snr_db was -12\.0 and is now -3\.0"):
        run(snr_db=-3)
    with pytest.raises(InputError, match="already holds 5 trials"):
        run(trials=4)
    assert run().digest == first.digest


def test_a_short_fault_campaign_loses_and_doubles_nothing(tmp_path):
    result = faults.campaign(tmp_path, len(faults.FAULTS), seed=0)
    assert (result.contiguous, result.same_digest, result.failed) == (True, True, 0)
    assert result.noticed["rejoin"] > 0


def test_a_role_that_is_slow_to_start_is_not_taken_for_a_frozen_one(hil):
    slow = "import sys, time\nif 'hil.workflows.child' in sys.orig_argv: time.sleep(4.5)\n"
    (hil.folder / "sitecustomize.py").write_text(slow)
    words = ("--trials", 3, "--set", "link.timeout_s=3", "--set", "recovery.restarts=0")
    assert hil.json("run", *words, env={"PYTHONPATH": str(hil.folder)})["trials"] == 3
