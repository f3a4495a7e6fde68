"""The manual is run: its commands and code, its links, and the flags that it names."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import hil
from hil.cli.main import COMMANDS, build_app
from hil.config.reference import reference
from tests.forks.client import forking

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
CLI = typer.main.get_command(build_app()).commands


def pages(wanted=lambda text: True):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if wanted(page.read_text())], ids=lambda page: page.name
    )


def assert_flags_exist(line):
    _, name, *words = shlex.split(line, comments=True)
    flags = {flag for parameter in CLI[name].params for flag in (*parameter.opts, *parameter.secondary_opts)}
    assert {word.partition("=")[0] for word in words if word.startswith("--")} <= flags | {"--help"}, line


@pages(lambda text: re.search("^```(sh|python)", text, re.MULTILINE))
def test_its_examples_run_in_order_in_an_empty_folder(page, tmp_path):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if page.name != "README.md":  # a new user's first commands start as theirs do
        environment = forking(environment)
    runners = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    for language, name, text in BLOCK.findall(page.read_text()):
        if name:
            (tmp_path / name).write_text(text)
        elif language in runners:
            done = subprocess.run(
                [*runners[language], text, "--forked"],
                cwd=tmp_path,
                env=environment,
                input="",
                capture_output=True,
                text=True,
                timeout=280,
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pages(lambda text: "$ hil " in text)
def test_commands_that_need_a_bench_or_data_have_real_flags(page):
    for line in re.findall(r"^\$ (hil [a-z].*)", page.read_text().replace("\\\n", ""), re.MULTILINE):
        assert_flags_exist(line)


@pytest.mark.parametrize("page", [*sorted(ROOT.glob("*.md")), *PAGES[1:]], ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            }


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example_with_real_flags(name):
    example = " ".join(CLI[name].help.partition("Example: ")[2].split())
    assert example.startswith(f"hil {name}")
    assert_flags_exist(example)


def test_the_configuration_reference_is_that_of_the_schemas():
    assert (ROOT / "docs/configuration.md").read_text() == reference(), "run: make docs"


def test_every_public_name_imports():
    assert all(getattr(hil, name) for name in hil.__all__)
