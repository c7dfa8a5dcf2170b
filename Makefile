# Every target sets up what it needs, in $(VENV). To try the other stack:
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST = .venv-lowest
PYTEST_OPTIONS = -n auto --dist loadfile --no-loadscope-reorder
PYTEST = $(BIN)/python -m pytest $(PYTEST_OPTIONS)

.PHONY: demo test test-all test-lowest lint docs examples bench reproduce notebooks interface

demo: $(VENV)/.installed
	$(BIN)/bayes-io run models/sporadic_demand.py --draws 5000 --replications 4 --seed 1

# TESTS takes paths and pytest's options, such as --random-order or --seed-offset=1.
test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" $(TESTS)

test-all: $(VENV)/.installed-dev
	$(PYTEST) $(TESTS)

# The quick tests at the lowest versions that pyproject.toml admits. PYTHON must be Python 3.11.
test-lowest: $(LOWEST)/.installed-lowest
	$(LOWEST)/bin/python -m pytest $(PYTEST_OPTIONS) -m "not slow" $(TESTS)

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

# At a release, stores the names, arguments and flags that every later version must keep.
interface: $(VENV)/.installed-dev
	$(BIN)/python tests/released_interface.py

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[test,lint,docs]"
	touch $@ $(VENV)/.installed

# Made afresh, since uv keeps any installed version that fits. The packages that only tests need
# come second, as new as they can be without moving the others.
$(LOWEST)/.installed-lowest: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11) and "Set PYTHON to Python 3.11.")'
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --compile-bytecode --python $(LOWEST)/bin/python \
		--resolution lowest-direct --editable ".[dask]"
	$(LOWEST)/bin/uv pip freeze --quiet --python $(LOWEST)/bin/python --exclude-editable > $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --compile-bytecode --python $(LOWEST)/bin/python \
		--constraints $(LOWEST)/versions.txt --editable ".[test]" "cogapp>=3.5"
	touch $@
