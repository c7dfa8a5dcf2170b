# Every target sets up what it needs, in $(VENV). To try the other stack:
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -n auto --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-all lint docs examples bench reproduce notebooks

demo: $(VENV)/.installed
	$(BIN)/bayes-io run models/sporadic_demand.py --draws 5000 --replications 4 --seed 1

# TESTS takes paths and pytest's options, such as --random-order or --seed-offset=1.
test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" $(TESTS)

test-all: $(VENV)/.installed-dev
	$(PYTEST) $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m docs.examples --check $(PAGES)
	NO_MKDOCS_2_WARNING=1 PATH="$(abspath $(BIN)):$$PATH" mkdocs build --strict

# Stores what the manual's examples print and draw: on every page, or on those in PAGES.
examples: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m docs.examples $(PAGES)

bench: $(VENV)/.installed-dev
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[bench]"
	$(BIN)/python -m benchmarks

reproduce: $(VENV)/.installed-dev
	$(BIN)/python -m validation

notebooks: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[test,lint,docs]"
	touch $@ $(VENV)/.installed
