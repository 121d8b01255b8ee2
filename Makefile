# Every target sets up what it needs in .venv, and does so again when the lock or pyproject.toml changes.

PYTHON ?= python3
JOBS ?= 4
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: help demo test test-all lint lock results

help:
	@echo 'make demo [INPUT=file]      partition a generated stream, or your file, live on a local Kafka'
	@echo 'make test [ARGS=...]        run the quick tier, skipping what needs another program; ARGS go to pytest'
	@echo 'make test-all [ARGS=...]    run every test, or name the programs that are missing for that'
	@echo 'make lint                   check style, format, types and the order of imports'
	@echo 'make lock [ARGS=--upgrade]  renew requirements.lock from pyproject.toml'
	@echo 'make results [TABLES=...]   measure the tables of the README and docs/results again, and write them'

# The shell reads INPUT from the environment, so the name may have spaces and quotes in it.
demo: .venv/installed
	$(BIN)/cutwater demo $(if $(INPUT),-- "$$INPUT")

# The tests' kernels check bounds and signed overflow, and that code is kept in a cache apart.
# Compiling is much of a first run, and takes a fifth less with fewer of LLVM's passes.
# Python's bytecode is kept too, as the tests start hundreds of processes.
# Tests of Kafka mostly wait, so there are more processes than a small machine has cores.
PYTEST := PYTHONDONTWRITEBYTECODE= NUMBA_BOUNDSCHECK=1 CUTWATER_TEST_OVERFLOW=1 NUMBA_OPT=1 \
	NUMBA_CACHE_DIR='$(CURDIR)/.venv/checked-kernels' $(BIN)/python -m pytest --numprocesses $(JOBS) --dist worksteal

test: .venv/installed-dev
	$(PYTEST) -m 'not long' $(ARGS)

test-all: .venv/installed-dev
	$(PYTEST) --require-programs $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

results: .venv/installed-dev
	$(INSTALL) --constraint requirements.lock --requirement benchmarks/requirements.txt
	$(BIN)/python -m benchmarks --write $(TABLES)

# One lock serves every platform and every Python from 3.11 on. Versions already in it stay, unless upgraded.
lock: | $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --group dev --universal --python-version 3.11 --no-annotate \
		--custom-compile-command 'make lock' --quiet --output-file requirements.lock $(ARGS)

.venv/installed: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) --constraint requirements.lock --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) --no-compile --requirement requirements.lock
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'Cutwater needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12 demo' >&2; exit 1; }
	$(PYTHON) -m venv .venv
