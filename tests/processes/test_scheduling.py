"""Real-time priority and pinned CPUs, as the kernel reports them."""

import os
import resource
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from hil.config.host import HostSettings
from hil.errors import InputError
from hil.experiment.resolution import resolve
from hil.link.handshake import agreed_settings
from hil.processes import scheduling
from hil.processes.stalls import short_stalls
from hil.store.reader import RunStore
from hil.workflows import launch
from tests.workflows.processes import finish, living, role_of, started, stored, wait_for

CPU = max(os.sched_getaffinity(0))
ROLES = ("controller", "frontend", "ue")
# The lowest priority on one CPU, so that the rest of the machine goes on.
REAL_TIME = [f"--set=host.{role}.{key}" for role in ROLES for key in ("priority=1", f"cpus=[{CPU}]")]


def may_run_in_real_time():
    with ThreadPoolExecutor(1) as thread:
        return not thread.submit(os.sched_setscheduler, 0, os.SCHED_RR, os.sched_param(1)).exception()


needs_the_right = pytest.mark.skipif(not may_run_in_real_time(), reason="needs real-time priority")


def host(**roles):
    return HostSettings.model_validate(roles)


def policy_file(folder, body):
    (folder / "mine.py").write_text(
        "import pathlib, time\nfrom hil import Decision, Policy, Schedule\n"
        f"class Mine(Policy):\n    def align(self, belief):\n        yield Schedule([1], [4])\n{body}"
        "        return Decision(1)\n"
    )
    return "--policy=mine.py:Mine"


def test_the_pipeline_s_keys_come_before_the_profile_s():
    keys = {"profile.host.ue.priority": 7, "profile.host.ue.cpus": [3], "host.ue.priority": 0}
    ue = resolve(profile="usrp-gpio", overrides=keys).host.ue
    assert (ue.priority, ue.cpus) == (0, (3,))


def test_roles_need_not_agree_and_a_run_resumes_with_others(tmp_path):
    pinned = {"host.ue.cpus": [CPU], "profile.host.frontend.cpus": [CPU]}
    plain, other = (resolve(profile="usrp-gpio", overrides={"trials": 4} | keys) for keys in ({}, pinned))
    assert agreed_settings(plain) == agreed_settings(other)
    whole = launch.run(plain, tmp_path / "whole", in_process=True)
    launch.run(resolve(profile="usrp-gpio", overrides={"trials": 2}), tmp_path / "run", in_process=True)
    before = os.sched_getaffinity(0)
    assert launch.run(other, tmp_path / "run", resume=True, in_process=True).digest == whole.digest
    assert os.sched_getaffinity(0) == before
    with RunStore(tmp_path / "run") as store:
        assert store.sittings()[-1].devices["controller"]["host"]["cpus"] == [CPU]


def test_a_thread_that_already_runs_is_pinned_too_and_set_free_again():
    done = threading.Event()
    thread = threading.Thread(target=done.wait, args=(120,))
    thread.start()
    try:
        with scheduling.scheduled(host(ue={"cpus": [CPU]}), ["ue"]):
            assert os.sched_getaffinity(thread.native_id) == {CPU}
        assert os.sched_getaffinity(thread.native_id) == os.sched_getaffinity(0)
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize("words", [("run", "--out=run"), ("ue",), ("controller", "--out=run")])
def test_a_cpu_that_is_not_there_is_named_although_another_is(hil, tmp_path, words):
    role = "controller" if words[0] == "controller" else "ue"
    said = hil(*words, f"--set=host.{role}.cpus=[{CPU}, 8000]", code=2).stderr
    assert f"host.{role}.cpus names CPU 8000," in said and not (tmp_path / "run").exists()


@pytest.mark.parametrize(("limit", "remedy"), [(0, "rtprio 50` to /etc/security"), (99, "cpu.rt_runtime_us")])
def test_without_the_right_the_user_is_told_where_to_get_it(monkeypatch, limit, remedy):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (limit, limit))
    scheduling.check_allowed(host(ue={"priority": 50}), ["frontend"])
    with pytest.raises(InputError, match=f"host.ue.priority is 50.*{remedy}"):
        scheduling.check_allowed(host(ue={"priority": 50}), ["ue"])


def test_a_system_without_the_calls_says_so_only_if_they_are_asked_for(monkeypatch):
    for name in ("sched_setaffinity", "sched_getaffinity", "sched_setscheduler"):
        monkeypatch.delattr(os, name)
    with scheduling.scheduled(scheduling.with_frontend_apart(host()), ROLES):
        pass
    for keys in ({"cpus": [0]}, {"priority": 1}):
        with pytest.raises(InputError, match="which this system lacks"):
            scheduling.check_allowed(host(ue=keys), ROLES)


def test_the_controller_may_not_outrank_the_front_end():
    scheduling.check_frontend_first(host(controller={"priority": 5}, frontend={"priority": 5}))
    with pytest.raises(InputError, match=r"Set host\.frontend\.priority to 5 or more"):
        scheduling.check_frontend_first(host(controller={"priority": 5}, frontend={"priority": 4}))


def test_a_caller_gets_its_switch_interval_back():
    before = sys.getswitchinterval()
    with short_stalls():
        assert sys.getswitchinterval() < 0.001
    assert sys.getswitchinterval() == before


@needs_the_right
def test_every_thread_has_them_also_after_a_restart_and_the_run_records_it(tmp_path):
    def settings(pid):
        threads = [int(each) for each in os.listdir(f"/proc/{pid}/task")]
        assert len(threads) >= 3  # the heartbeat's and ZeroMQ's
        return {(os.sched_getscheduler(each), *os.sched_getaffinity(each)) for each in threads}

    slow = policy_file(tmp_path, "        time.sleep(0.02)\n")
    with started(tmp_path, "run", slow, "--trials=1000000", "--out=run", *REAL_TIME) as process:
        wait_for(lambda: stored(tmp_path / "run"))
        os.kill(role_of(process, "ue"), signal.SIGKILL)
        before = stored(tmp_path / "run")
        wait_for(lambda: stored(tmp_path / "run") > before + 3)
        for role in ROLES:
            assert settings(role_of(process, role)) == {(os.SCHED_RR, CPU)}
    with RunStore(tmp_path / "run") as store:
        devices = store.sittings()[0].devices
    assert [devices[role]["host"] for role in ROLES] == [{"priority": 1, "cpus": [CPU]}] * 3


@needs_the_right
def test_a_policy_that_spins_on_the_cpu_of_all_processes_is_ended(tmp_path):
    spins = policy_file(tmp_path, "        while True:\n            pass\n")
    words = ("run", spins, "--set=recovery.policy_timeout_s=0.3", "--out=run", *REAL_TIME)
    with started(tmp_path, *words, prefix=("taskset", "-c", str(CPU))) as process:
        assert "did not answer within" in finish(process, code=1)[1]
        assert not living(process.pid)
