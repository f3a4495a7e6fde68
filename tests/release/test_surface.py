"""Whatever a release offered is still offered. Add freely; never edit `fixtures/` to make this pass."""

import importlib
import subprocess
import sys

import pytest

from tests.release import surface


def test_functions_classes_and_their_members(release):
    """The pin also says which paths lead to one object, so a forwarded path must give the very same one."""
    pinned = release.pinned("surface")["python"]
    paths = [key for key in pinned if "." not in key.partition(":")[2]]
    assert surface.breaks(pinned, surface.python_surface(paths)) == []
    assert {path[4:] for path in paths if path.startswith("hil:")} <= set(surface.find("hil:__all__"))


def test_commands_and_flags(release):
    assert surface.breaks(release.pinned("surface")["commands"], surface.command_surface()) == []


def test_yaml_keys_with_their_defaults_and_ranges(release):
    assert surface.breaks(release.pinned("surface")["yaml"], surface.yaml_surface()) == []


def test_entry_points(release):
    assert surface.breaks(release.pinned("surface")["entry points"], surface.entry_point_surface()) == []


def test_every_form_of_import_works_in_a_new_process_with_no_warning():
    program = """
from sim_backend.scenarios.pool import Pool
import hil.alignment.policy
from hil.alignment import paper
from hil.experiment import resolve
from hil.runs.records import *
import pickle
assert issubclass(paper.PriorAware, hil.alignment.policy.Policy) and resolve is hil.resolve
assert pickle.loads(b"chil.runs.records\\nRow\\n.") is Row
"""
    done = subprocess.run([sys.executable, "-W", "error", "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    "path",
    [
        "hil.config.recovery:Recovery",
        "hil.config.scoring:Scoring",
        "hil.policies.bank.drift:Drift",
        "hil.policies.bank.power_profiles:PowerProfileBank",
        "hil.policies.tracking.route_map:RouteMap",
        "hil.policies.tracking.route_map:Survey",
    ],
)
def test_the_classes_in_a_setup_or_model_that_was_pickled_are_found(path):
    assert isinstance(surface.find(path), type)


def test_a_module_that_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError, match=r"hil\.alignment\.nothing"):
        importlib.import_module("hil.alignment.nothing")


@pytest.mark.parametrize(
    ("today", "keeps"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, new=0, *, newer=0, c=2: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, new=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, new: 0, False),
    ],
)
def test_the_pin_tells_an_added_argument_from_a_changed_one(today, keeps):
    old, new = ({"f": {"parameters": surface.parameters(f)}} for f in (lambda a, b=1, *, c=2: 0, today))
    assert (surface.breaks(old, new) == []) == keeps


@pytest.mark.parametrize(
    ("fact", "old", "kept", "broken"),
    [
        ("columns", ["a", "b"], ["a", "b", "c"], ["a", "c", "b"]),
        ("choices", ["a", "b"], ["c", "b", "a"], ["a"]),
        ("abstract", ["a"], [], ["a", "b"]),
        ("maximum", 4, 5, 3),
        ("minimum", 4, 3, 5),
        ("default", 1, 1, 2),
    ],
)
def test_the_pin_tells_other_additions_from_changes(fact, old, kept, broken):
    released = {"key": {fact: old}}
    assert surface.breaks(released, {"key": {fact: kept}, "new": {}}) == []
    assert surface.breaks(released, {"key": {fact: broken}})
    assert surface.breaks(released, {}) == ["key is gone"]
