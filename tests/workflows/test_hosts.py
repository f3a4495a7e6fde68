"""The roles started one by one: on loopback, and on three hosts made of network namespaces."""

import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from benchmarks.faults import free_address
from hil.experiment.resolution import resolve
from hil.workflows import launch
from tests.workflows.processes import finish, started

HOSTS = {"controller": "10.77.0.1", "frontend": "10.77.0.2", "ue": "10.77.0.3"}
LINK = [
    f"--set=link.frontend=tcp://{HOSTS['frontend']}:5701",
    f"--set=link.ue=tcp://{HOSTS['ue']}:5702",
    f"--set=link.air=tcp://{HOSTS['ue']}:5703",
]


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True, timeout=60)


@pytest.fixture(scope="module")
def inside():
    """Role -> the words that run a command on its host. The switch is a namespace too."""
    names = {role: f"hil-{os.getpid()}-{role}" for role in ("switch", *HOSTS)}
    with ExitStack() as stack:
        try:
            for name in names.values():
                ip("netns", "add", name)
                stack.callback(ip, "netns", "delete", name)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("making network namespaces needs root and iproute2")
        switch = ("-n", names["switch"], "link")
        ip(*switch, "add", "lan", "up", "type", "bridge")
        for role, address in HOSTS.items():
            ip(*switch, "add", f"to-{role}", "type", "veth", "peer", "name", "eth0", "netns", names[role])
            ip(*switch, "set", f"to-{role}", "master", "lan", "up")
            ip("-n", names[role], "address", "add", f"{address}/24", "dev", "eth0")
            ip("-n", names[role], "link", "set", "eth0", "up")
        yield {role: ("ip", "netns", "exec", names[role]) for role in HOSTS}


def test_three_hosts_each_with_its_own_secret_give_the_digest_of_one(hil, tmp_path, inside):
    hil("keys", "all")
    words = ("--trials", 50, *LINK, "--set=link.keys=keys", "--set=link.allowed_clients=[controller]")
    with ExitStack() as stack:
        roles = {}
        for role in ("ue", "controller", "frontend"):
            (tmp_path / role / "keys").mkdir(parents=True)
            for path in (*tmp_path.glob("all/*.key"), tmp_path / f"all/{role}.key_secret"):
                shutil.copy(path, tmp_path / role / "keys")
            extra = ["--json"] * (role == "controller")
            roles[role] = stack.enter_context(
                started(tmp_path / role, role, *words, *extra, prefix=inside[role])
            )
        results = {role: finish(process)[0] for role, process in roles.items()}
    alone = launch.run(resolve(overrides={"trials": 50}), tmp_path / "alone", in_process=True)
    assert results["controller"]["digest"] == alone.digest


@pytest.mark.parametrize("role", ["controller", "frontend"])
def test_an_address_beyond_loopback_needs_keys(tmp_path, inside, role):
    with started(tmp_path, role, *LINK, prefix=inside[role]) as process:
        assert "hil keys" in finish(process, 2)[1]


def test_the_handshake_names_each_difference(tmp_path):
    link = [f"--set=link.{name}={free_address()}" for name in ("frontend", "ue", "air")]
    other = ("--set=waveform.rate_hz=2e6", "--set=array.elements=128")
    with (
        started(tmp_path, "frontend", "four-locations", *link, *other),
        started(tmp_path, "controller", "four-locations", *link) as controller,
    ):
        _, err = finish(controller, 2)
    assert "waveform.rate_hz is 2000000.0 here and 1000000.0 at the controller" in err
    assert "the codebook is 128 beams" in err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("role", "said"), [("controller", "does not answer"), ("ue", "No controller was heard")]
)
def test_a_role_left_alone_gives_up(hil, role, said):
    link = [f"--set=link.{name}={free_address()}" for name in ("frontend", "ue", "air")]
    assert said in hil(role, "four-locations", *link, "--set=link.wait_s=0.3", code=1).stderr
