import sys

import pytest

from hil.policies.fingerprint import fingerprint
from hil.policies.registry import policy_class

FILES = {
    "lab_pack/__init__.py": "",
    "lab_pack/rules.py": "from hil import Policy\nfrom .parts import base\nclass Mine(base.Base, Policy):\n"
    "    def later(self):\n        import lab_pack.lazy\n",
    "lab_pack/parts/__init__.py": "",
    "lab_pack/parts/base.py": "from ..constants import SIZE\nclass Base: pass\n",
    "lab_pack/constants.py": "SIZE = 1\n",
    "lab_pack/lazy.py": "",
    "lab_pack/plots.py": "",
}


@pytest.mark.parametrize("edited", ["rules", "parts/base", "constants", "lazy", "plots"])
def test_it_covers_what_the_policy_imports_and_nothing_else(tmp_path, monkeypatch, edited):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    for name in [name for name in sys.modules if name.startswith("lab_pack")]:
        del sys.modules[name]
    cls = policy_class("lab_pack.rules:Mine")
    before = fingerprint(cls)
    with (tmp_path / f"lab_pack/{edited}.py").open("a") as file:
        file.write("MORE = 1\n")
    assert (fingerprint(cls) == before) == (edited == "plots")


def test_a_shipped_policy_has_none():
    assert fingerprint(policy_class("top-3")) == fingerprint(policy_class("adaptive")) == ""
