"""A policy passed as a class has the guard, the deadline and the fingerprint of one from a file."""

import pickle
import shutil
import threading

import pytest

import hil
from hil.policies.baselines.halving import Halving
from hil.policies.class_files import load_stored_class, store_class
from hil.policies.fingerprint import fingerprint
from hil.report.live.run_view import run_view

QUICK = {"trials": 5, "in_process": True}


def holding(beam):
    class Holds(hil.Policy):
        def __init__(self, conditions, shift: int = 0):
            super().__init__(conditions)
            self.shift = shift

        def align(self, belief):
            yield hil.Schedule([0], [1])
            return hil.Decision(beam + self.shift)

    return Holds


def cell(source):
    names = {"__name__": "__main__", "hil": hil}
    exec(source, names)
    return names


def test_classes_of_one_name_are_told_apart_by_the_names_given():
    one, two = holding(1), holding(1)
    with pytest.raises(hil.InputError, match="Two policy classes go by the name Holds"):
        hil.sweep(policies=[one, two])
    sweep = hil.sweep(
        policies={"first": one, "moved on": two, "top-1": "top-1"},
        policy_options={two: {"shift": 1}},
        baseline=two,
        snr_db=-8,
        trials=300,
        workers=1,
    )
    assert [row.policy for row in sweep.rows] == ["first", "moved on", "top-1"]
    assert sweep.rows[0].differences[0].against == "moved on"
    assert (
        sweep.rows[1].mean_gain
        == hil.sweep(policies=holding(2), snr_db=-8, trials=300, workers=1).rows[0].mean_gain
    )


def test_options_are_checked_and_a_shipped_class_goes_by_its_name():
    assert set(hil.run(policy=holding(1), policy_options={"shift": 2}, **QUICK).to_pandas()["beam"]) == {3}
    with pytest.raises(hil.InputError, match=r"policy_options\.Holds: unknown option 'shft'"):
        hil.run(policy=holding(1), policy_options={"shft": 2}, **QUICK)
    assert hil.resolve(overrides={"policy": Halving}).pipeline.policy == "halving"


@pytest.mark.parametrize(
    ("body", "kind", "message"),
    [
        ("yield hil.Schedule([0], [257])", hil.InputError, "budget"),
        ("raise SystemExit; yield", hil.InputError, "sys.exit"),
        ("while True: pass\n        yield", hil.RunError, "did not answer within 1 s"),
    ],
)
def test_the_guard_and_the_deadline_hold(body, kind, message):
    policy = cell(f"class Bad(hil.Policy):\n    def align(self, belief):\n        {body}")["Bad"]
    with pytest.raises(kind, match=message):
        hil.run(policy=policy, overrides={"recovery.policy_timeout_s": 1}, **QUICK)


def test_what_cannot_be_a_policy_is_refused_with_the_remedy():
    names = cell("class Locks(hil.Policy):\n    def align(self, belief):\n        LOCK.acquire()")
    names["LOCK"] = threading.Lock()
    for policy, message in [
        (names["Locks"], "cannot be sent to another process"),
        (dict, "not a policy"),
        (object.__new__(holding(1)), "not an instance"),
        (type("bayes", (holding(1),), {}), "cannot go by the name"),
    ]:
        with pytest.raises(hil.InputError, match=message):
            hil.run(policy=policy)


def test_the_copy_is_taken_when_it_is_passed_and_leaves_the_original_alone():
    names = cell("BEAM = 1\nclass Mine(hil.Policy):\n    def align(self, belief):\n        yield BEAM")
    copy = load_stored_class(str(store_class(names["Mine"])))
    names["BEAM"] = 2
    assert (next(copy.align(None, None)), next(names["Mine"].align(None, None))) == (1, 2)


BASE = """
import dataclasses, enum, functools, numpy as np
class Mode(enum.Enum): FAST = 1
@dataclasses.dataclass
class Settings: depth: int = 3
TABLE, UNUSED = {"a": np.arange(3.0), "b": {"x", "y"}}, 1
def helper(value, scale=2): return value * scale if value else helper(1)
class Base(hil.Policy):
    limit = 5
class Mine(Base):
    @staticmethod
    def pick(): return functools.partial(helper, 4)() + Settings().depth + Mode.FAST.value
    def align(self, belief):
        yield [TABLE[key] for key in "ab"], self.pick()
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("class Base", "# a comment\n\n\nclass Base", True),
        ('"y"}}, 1', '"y"}}, 2', True),
        ("scale=2", "scale=3", False),
        ("value * scale", "value + scale", False),
        ("arange(3.0)", "arange(1.0, 4.0)", False),
        ('"x", "y"', '"x", "z"', False),
        ("limit = 5", "limit = 6", False),
        ("depth: int = 3", "depth: int = 4", False),
        ("FAST = 1", "FAST = 2", False),
        ("helper, 4", "helper, 5", False),
    ],
)
def test_the_fingerprint_covers_what_the_class_uses_and_nothing_else(old, new, same):
    assert old in BASE
    before, after = (
        fingerprint(load_stored_class(str(store_class(cell(source)["Mine"]))))
        for source in (BASE, BASE.replace(old, new))
    )
    assert before and (before == after) == same


def test_reading_a_run_loads_no_class_and_a_lost_copy_is_named(tmp_path, monkeypatch):
    run = hil.run(out="run", policy=holding(1), **QUICK)
    load_stored_class.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(pickle, "loads", lambda _: pytest.fail("the class was loaded"))
        assert hil.summarise("run") == run and len(run.to_pandas()) == 5 and run.figures()
        assert run_view(tmp_path / "run").answers["trial"]({})["row"]["beam"] == "1"
    assert hil.run(out="run", resume=True, trials=6, in_process=True).trials == 6
    load_stored_class.cache_clear()
    shutil.rmtree(tmp_path / "cache/hil/policies")
    with pytest.raises(hil.InputError, match="Pass the class"):
        hil.run(out="run", resume=True, trials=7)
    with pytest.warns(hil.HilWarning, match="changed at trial 6"):
        hil.run(
            out="run", resume=True, policy=holding(2), allow_changed_policy=True, trials=7, in_process=True
        )
