import json
import shutil

import pytest

import hil
from hil.errors import HilWarning, InputError

SOURCE = """
import json
from hil import Decision, Policy, Schedule

class Counting(Policy):
    def __init__(self, conditions, log: str):
        super().__init__(conditions)
        self.log, self.state = log, {"wins": [0, 0], "luck": 0.0}

    def align(self, belief):
        with open(self.log, "w") as file:
            json.dump(self.state, file)
        beams = belief.raw_prior.argsort(kind="stable")[-2:]
        return Decision(beams[(yield Schedule(beams, [8, 8])).strongest])

    def learn(self, outcome):
        self.state["wins"][outcome.rounds[0][1].strongest] += 1
        self.state["luck"] += outcome.rng.random()
"""


def counting_run(folder, out, trials, **more):
    (folder / "counting.py").write_text(SOURCE)
    keys = {"policy": f"{folder}/counting.py:Counting", "policy_options": {"log": str(folder / "log")}}
    return hil.run(out=folder / out, trials=trials, in_process=True, **keys, **more)


def test_the_state_is_that_which_the_running_policy_had(tmp_path):
    counting_run(tmp_path, "longer", 13)
    before_last = json.loads((tmp_path / "log").read_text())
    result = counting_run(tmp_path, "run", 12)
    assert result.learnt_policy().state == before_last
    assert sum(before_last["wins"]) == 12
    assert hil.summarise(shutil.move(result, tmp_path / "moved")).learnt_policy().state == before_last


def test_edited_code_is_refused_unless_allowed(tmp_path):
    result = counting_run(tmp_path, "run", 3)
    (tmp_path / "counting.py").write_text(SOURCE.replace("+= 1", "+= 10"))
    with pytest.raises(InputError, match="has changed"):
        result.learnt_policy()
    with pytest.warns(HilWarning, match="has changed"):
        assert sum(result.learnt_policy(allow_changed_policy=True).state["wins"]) == 30


def test_a_policy_that_does_not_learn_has_no_state(tmp_path):
    with pytest.raises(InputError, match="has no method learn"):
        hil.run(out=tmp_path / "run", trials=2, in_process=True).learnt_policy()


def test_an_edited_predictor_is_refused(tmp_path):
    source = "import numpy\ndef predict(features):\n    return numpy.full((len(features), 64), 1 / 64)\n"
    (path := tmp_path / "even.py").write_text(source)
    result = counting_run(tmp_path, "run", 3, predictor=f"{path}:predict")
    assert sum(result.learnt_policy().state["wins"]) == 3
    path.write_text(source.replace("1 / 64", "2 / 128"))
    with pytest.raises(InputError, match="predictor has changed"):
        result.learnt_policy()
