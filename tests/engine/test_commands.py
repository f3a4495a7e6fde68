"""Faulty and edited policies, through the real processes."""

import pytest

POLICY = """
import os, sys, time
from hil import Decision, Policy, Schedule
from helper import BEAM

class Mine(Policy):
    def align(self, belief):
        yield Schedule([0], [1])
        {line}
        return Decision(BEAM)
"""


def write(folder, line="pass", helper="BEAM = 0"):
    (folder / "mine.py").write_text(POLICY.format(line=line))
    (folder / "helper.py").write_text(helper)


@pytest.mark.parametrize("command", [("run",), ("sweep", "--workers", 2, "--snr-db", 0)])
@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("sys.exit()", 2, "mine.py, line 9, with SystemExit"),
        ("time.sleep(3600)", 1, "did not answer within 1 s"),
    ],
)
def test_a_policy_that_exits_or_hangs_ends_the_command_by_name(hil, command, line, code, message):
    write(hil.folder, line)
    done = hil(*command, "--policy", "mine.py:Mine", "--set", "recovery.policy_timeout_s=1", code=code)
    assert "mine.py:Mine" in done.stderr and message in done.stderr


def test_a_controller_that_ends_with_code_0_has_not_finished(hil):
    write(hil.folder, "os._exit(0)")
    done = hil("run", "--policy", "mine.py:Mine", "--set", "recovery.restarts=0", code=1)
    assert "controller process ended with exit code 0" in done.stderr


@pytest.mark.parametrize("command", [("run", "--in-process"), ("sweep", "--workers", 1, "--snr-db", 0)])
def test_changed_code_is_resumed_only_on_request(hil, command):
    def go(trials, *words, **options):
        return hil(
            *command, "--policy", "mine.py:Mine", "--out", "out", "--trials", trials, *words, **options
        )

    write(hil.folder)
    go(2)
    write(hil.folder, "pass  # a comment changes nothing")
    go(3, "--resume")
    write(hil.folder, helper="BEAM = 17")
    assert "--allow-changed-policy" in go(4, "--resume", code=2).stderr
    assert "mine.py:Mine changed" in go(4, "--resume", "--allow-changed-policy").stderr
    assert "mine.py:Mine changed" in go(5, "--resume", "--json").stdout
