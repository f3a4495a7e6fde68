import sys
import textwrap

import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.errors import InputError
from hil.method.compression import Line
from hil.policies import checks
from hil.policies.interface import Conditions, Decision, Decisions, Policy, Schedule, Schedules
from hil.policies.paper.one_round import PriorAware
from hil.policies.registry import known_policies, make_policy, policy_class
from tests.policies.air import assert_forms_agree, beliefs_of, on_grid, run_many, run_one

BOOK = Codebook(8, wide=True)
CONDITIONS = Conditions(BOOK, 40)
BELIEFS = beliefs_of(np.eye(8) * 0.6 + 0.05, 0)
RESPONSES = on_grid(BOOK, np.arange(8), 0)

OWN = """
from __future__ import annotations
from dataclasses import dataclass
from hil.policies.interface import Decision, Policy, Schedule

@dataclass
class Note:
    text: str

class Own(Policy):
    def __init__(self, conditions, pilots: int = 2, scale: float = 1.0, note: Unknown = None):
        super().__init__(conditions)
        self.pilots = pilots

    def align(self, belief):
        beam = belief.prior.argmax()
        for width in range(1, beam % 4 + 1):
            heard = yield Schedule(range(width), [self.pilots] * width)
            assert heard.averages.shape == (width, 1)
            beam = heard.strongest
        return Decision(beam, 0.5)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own.py").write_text(OWN, encoding="utf-8-sig")
    return tmp_path


def test_every_listed_policy_has_a_class():
    for name in known_policies():
        assert issubclass(policy_class(name.replace("-K", "-7")), Policy)


def test_a_policy_from_a_file_runs_in_lockstep_with_uneven_rounds(folder):
    policy = make_policy("own.py:Own", CONDITIONS, {"pilots": "3", "note": "anything"})
    _, schedules = assert_forms_agree(policy, BELIEFS, RESPONSES)
    assert [len(rounds) for rounds in schedules] == [0, 1, 2, 3] * 2
    assert schedules[2] == [((0,), (3,)), ((0, 1), (3, 3))]


def test_a_policy_from_a_module_or_an_entry_point(folder, monkeypatch):
    (folder / "lab_policies.py").write_text(OWN)
    (info := folder / "lab-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[hil.policies]\nlab = lab_policies:Own\n")
    monkeypatch.syspath_prepend(folder)
    assert policy_class("lab") is policy_class("lab_policies:Own")
    assert "lab_policies:Own" in known_policies()["lab"]


def test_overriding_one_form_of_a_shipped_policy_changes_both():
    class Shifted(PriorAware):
        def align(self, belief):
            return Decision(((yield from super().align(belief)).beam + 1) % 8)

    class Fixed(Shifted):
        def align_many(self, beliefs):
            yield from super().align_many(beliefs)
            return Decisions(np.full(len(beliefs), 5))

    plain, shifted, fixed = (
        assert_forms_agree(cls(CONDITIONS), BELIEFS, RESPONSES)[0].beams
        for cls in (PriorAware, Shifted, Fixed)
    )
    assert (shifted == (plain + 1) % 8).all()
    assert (fixed == 5).all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("prior_aware", {}, "Did you mean prior-aware"),
        ("top-0", {}, "such as top-4"),
        ("top-K", {}, "such as top-4"),
        ("absent.py:Own", {}, "absent.py does not exist"),
        ("own.py", {}, "needs a class name after it. Write own.py:Own"),
        ("own.py:own", {}, "no class 'own'. Write own.py:Own"),
        ("own.py:Note", {}, "not a policy"),
        ("no.such.module:Own", {}, "no module 'no.such.module'"),
        (":Own", {}, "no module"),
        ("own.py:Own", {"pilot": 3}, "unknown option 'pilot'. Did you mean pilots"),
        ("own.py:Own", {"pilots": 2.5}, r"own.py:Own.pilots is 2.5. .* integer"),
        ("own.py:Own", {"scale": float("nan")}, "finite"),
        ("top-2", {"size": 3}, "It has none"),
        ("hierarchical", {"share": "even"}, "'equal' or 'by-width'"),
        ("halving", {"candidates": 0}, "at least 1"),
        ("hiepm", {"confidence": 95}, "between 0 and 1"),
        ("hiepm", {"pilots_per_round": 0}, "at least 1"),
    ],
)
def test_bad_names_and_options(folder, name, options, message):
    with pytest.raises(InputError, match=message):
        make_policy(name, CONDITIONS, options)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("pass", "no method align"),
        ("def align(self, belief) yield", r"bad.py, line 3"),
        ("import not_installed", r"bad.py, line 3, with ModuleNotFoundError"),
        ("def __init__(self, conditions): pass", r"super\(\).__init__"),
        ("def __init__(self): pass", "must take `conditions` first"),
        ("def align(self, belief): yield 1 / 0", r"bad.py, line 3, with ZeroDivisionError"),
        ("def align(self, belief): return Decision(0)", "without a round"),
        ("def align(self, belief): yield [0], [1]", "must yield Schedule"),
        ("def align(self, belief): yield Schedule([0], [1])", "must return Decision"),
        ("def align(self, belief): yield Schedule([0], [40 / 2])", "list of integers"),
        ("def align(self, belief): yield Schedule([], [])", "at least one beam"),
        ("def align(self, belief): yield Schedule([0, 1], [1])", "one count for each"),
        ("def align(self, belief): yield Schedule([0], [0])", "at least 1"),
        ("def align(self, belief): yield Schedule([-1], [1])", "beam -1"),
        ("def align(self, belief): yield Schedule([14], [1])", "beams 0 to 13"),
        ("def align(self, belief):\n  while True: yield Schedule([0], [15])", "45 pilots"),
        ("def align(self, belief): yield Schedule([8], [1]); return Decision(8)", "beams 0 to 7"),
        ("def align(self, belief): yield Schedule([0], [1]); return Decision(0, 2)", "confidence is 2"),
        ("def align(self, belief): yield Schedule([0], [1]); return Decision(0.5)", "integer beam"),
        ("def align_many(self, beliefs): yield Schedules([[0]], [[1]])", "integer arrays"),
    ],
)
@pytest.mark.parametrize("batch", [False, True])
def test_a_policy_that_misbehaves_is_named_with_its_fault(folder, body, message, batch):
    head = "from hil.policies.interface import *\nclass Bad(Policy):\n"
    (folder / "bad.py").write_text(head + textwrap.indent(body, "  "))
    with pytest.raises(InputError, match=message):
        policy = make_policy("bad.py:Bad", CONDITIONS)
        run_many(policy, BELIEFS, RESPONSES) if batch else run_one(policy, BELIEFS, RESPONSES, 0)


@pytest.mark.parametrize(
    ("beams", "repetitions", "message"),
    [
        ([[0, 1]], [[0, 1]], "unused slot before"),
        ([[0, 1]], [[1, -1]], "-1 repetitions"),
        ([[0, 14]], [[1, 0]], "beam 14"),
        ([[0, 1]], [[1]], "one count for each"),
        ([[0, 1]], [[5, 6]], "41 pilots"),
        ([[0], [1]], [[1], [1]], r"shape \(1, slots\)"),
    ],
)
def test_bad_batches_of_schedules(beams, repetitions, message):
    with pytest.raises(InputError, match=message):
        checks.check_schedules(Schedules(np.array(beams), np.array(repetitions)), CONDITIONS, np.array([30]))


def test_bad_batches_of_decisions_and_a_stale_line():
    with pytest.raises(InputError, match="beam 8"):
        checks.check_decisions(Decisions(np.array([0, 8])), CONDITIONS, 2)
    with pytest.raises(InputError, match="confidence is -1"):
        checks.check_decisions(Decisions(np.array([0, 1]), np.array([np.nan, -1])), CONDITIONS, 2)
    with pytest.raises(InputError, match="differ from its line"):
        checks.check_schedule(Schedule((0, 1), (1, 2), Line.fit([2, 2])), CONDITIONS, 0)
