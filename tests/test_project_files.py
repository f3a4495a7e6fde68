"""The files that only GitHub or a developer's git would otherwise read."""

from pathlib import Path

import pytest
import yaml
from check_jsonschema.builtin_schemas import get_builtin_schema
from jsonschema import ValidationError, validate
from pre_commit.clientlib import load_config

ROOT = Path(__file__).parents[1]


def test_the_workflow_fits_githubs_schema_and_calls_ci():
    workflow = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text())
    workflow["on"] = workflow.pop(True)  # YAML 1.1 reads the key `on` as a boolean
    schema = get_builtin_schema("vendor.github-workflows")
    validate(workflow, schema)
    assert workflow["jobs"]["test"]["steps"][-2:] == [{"run": "bash .ci/run"}, {"run": "make sionna"}]
    del workflow["jobs"]["test"]["runs-on"]
    with pytest.raises(ValidationError):
        validate(workflow, schema)


def test_the_hooks_are_valid_and_run_the_tools_of_make_lint():
    (local,) = load_config(str(ROOT / ".pre-commit-config.yaml"))["repos"]
    tools = {hook["entry"].split()[0].replace(".venv/bin", "$(BIN)") for hook in local["hooks"]}
    assert tools and tools <= set((ROOT / "Makefile").read_text().split())
