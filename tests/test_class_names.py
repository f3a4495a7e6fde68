import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_class_name_stands_twice():
    places = defaultdict(list)
    for path in (*ROOT.glob("hil/**/*.py"), *ROOT.glob("sim_backend/**/*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert {"Policy", "SimBackend"} <= places.keys()
    assert {name: found for name, found in places.items() if len(found) > 1} == {}
