PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: run test lint bench docs soapysdr rig

run: $(VENV)/.installed
	$(BIN)/hil run --backend sim

# The tests start hil hundreds of times, and some machines keep Python from writing bytecode itself.
test: lint rig
	$(BIN)/python -m compileall -q hil sim_backend benchmarks
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# CANYON=path/to/canyon measures the sweep rows on that DeepMIMO folder, not on the built-in street.
bench: $(VENV)/.installed-dev soapysdr
	$(BIN)/python -m benchmarks.speed $(if $(CANYON),--dataset "$(CANYON)")

docs: $(VENV)/.installed
	$(BIN)/python -m hil.config.reference > docs/configuration.md

soapysdr:
	@sh .ci/system-packages

rig: $(VENV)/.installed-dev soapysdr
	$(BIN)/python -m benchmarks.rig

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("hil needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -qq -e .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -qq -e '.[dev]'
	@touch $@ $(VENV)/.installed
