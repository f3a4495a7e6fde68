PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# With bytecode, pytest keeps the tests' rewritten assertions for the next run.
# And glibc is told to use freed memory again, since fresh pages for each large array cost system time.
PYTEST := PYTHONDONTWRITEBYTECODE= MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456 \
	$(BIN)/pytest -q -n auto --dist worksteal
TOGETHER = $(MAKE) --no-print-directory --keep-going --jobs
KERNELS := hatch_build.py $(wildcard hil/kernels/*.[ch] hil/kernels/*.p[xy]*)

.PHONY: run test quick coverage bytecode pytest pytest-quick ruff types layers lint sanitize bench docs soapysdr rig platforms sionna

run: $(VENV)/.installed
	$(BIN)/hil run --backend sim

# ARGS goes to pytest, as in: make test ARGS='-k scope'. The other checks use the cores that the tests leave idle.
test: ruff rig bytecode
	@$(TOGETHER) pytest types layers sanitize

quick: ruff bytecode
	@$(TOGETHER) pytest-quick types layers

# Every process is measured, so none is forked, and tests with a deadline may fail. The report is made all the same.
coverage: rig bytecode
	$(BIN)/coverage erase
	$(BIN)/coverage run -m pytest -q -n auto --dist worksteal --fresh --timeout 1200 $(ARGS); status=$$?; \
		$(BIN)/coverage combine -q && $(BIN)/coverage html -q && $(BIN)/coverage report && exit $$status

pytest:
	$(PYTEST) $(ARGS)

pytest-quick:
	$(PYTEST) --quick $(ARGS)

# The tests start hil hundreds of times, and some machines keep Python from writing bytecode itself.
bytecode: $(VENV)/.installed-dev
	@$(BIN)/python -m compileall -q hil sim_backend benchmarks tests/forks

lint: ruff types layers

ruff: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(VENV)/.installed-dev
	$(BIN)/mypy

layers: $(VENV)/.installed-dev
	$(BIN)/lint-imports --no-cache

# The kernels' bounds once more, with AddressSanitizer. Python leaves memory behind at exit, so leaks are not sought.
sanitize: build/sanitized
	HIL_KERNELS=$< LD_PRELOAD=$$(gcc -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=1 \
		$(BIN)/pytest -q --capture=sys tests/kernels/test_bounds.py

build/sanitized: $(KERNELS) | $(VENV)/.installed-dev
	CC=gcc CFLAGS='-fsanitize=address,bounds,vla-bound -fno-sanitize-recover -fno-tree-vectorize -fno-inline' \
		$(BIN)/python hatch_build.py $@
	@touch $@

# CANYON=path/to/canyon measures the sweep rows on that DeepMIMO folder, not on the built-in street.
bench: $(VENV)/.installed-dev soapysdr
	$(BIN)/python -m benchmarks.speed $(if $(CANYON),--dataset "$(CANYON)")

docs: $(VENV)/.installed
	$(BIN)/python -m hil.config.reference > docs/configuration.md

soapysdr:
	@sh .ci/system-packages g++ libsoapysdr-dev python3-soapysdr iproute2 chromium

rig: $(VENV)/.installed-dev soapysdr
	$(BIN)/python -m benchmarks.rig

# DATASET=path/to/file.csv trains on that file and runs it in full on the virtual radio, not on a simulated survey.
platforms: $(VENV)/.installed-dev
	@sh .ci/system-packages mmdebstrap debian-archive-keyring uidmap bubblewrap qemu-user-static \
		gcc-aarch64-linux-gnu libc6-dev-arm64-cross
	$(BIN)/pytest -v -n 2 --dist loadgroup tests/platforms/check_systems.py

# Against Sionna RT itself, with the example. `make test` runs the same tests against a stand-in.
sionna: $(VENV)/.installed-dev
	$(BIN)/python -m pip install -qq -e '.[sionna]'
	llvm=$$($(BIN)/python -m benchmarks.rig.llvm) && LD_LIBRARY_PATH=$$llvm DRJIT_LIBLLVM_PATH=$$llvm/libLLVM-19.so \
		$(BIN)/pytest -q -rP tests/datasets/check_sionna.py $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("hil needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install -qq -e .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install -qq -e '.[dev]'
	@touch $@ $(VENV)/.installed
