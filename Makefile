PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4

.PHONY: plan live test test-all test-oldest lint benchmark validation

plan: .venv/installed
	$(BIN)/strategy plan $(CASE)

live: .venv/installed
	$(BIN)/strategy live $(CASE) --rehearse --open $(ARGS)

test: .venv/installed-test
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

# The optimizer on the oldest solver and modelling library that pyproject.toml allows.
test-oldest: .venv/installed-test
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target .venv/oldest \
		$$(sed -nE 's/^ *"(highspy|pyomo)>=([0-9.]+).*/\1==\2/p' pyproject.toml)
	PYTHONPATH=$(CURDIR)/.venv/oldest $(PYTEST) tests/optimize/test_model.py tests/optimize/test_closed_form.py \
		tests/optimize/test_reference.py

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed
	$(BIN)/python -m benchmarks $(ARGS)

validation: .venv/installed-electrochem
	$(BIN)/python -m benchmarks.validation $(ARGS)

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11+: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
