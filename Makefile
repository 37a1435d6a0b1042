# Each target first builds a virtual environment with what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint experiments benchmark

demo: $(VENV)/has-plot
	$(BIN)/python -m experiments tires tire_study

test: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist loadgroup

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

experiments: $(VENV)/has-plot
	$(BIN)/python -m experiments

benchmark: $(VENV)/has-benchmark
	$(BIN)/python -m experiments.benchmarks

$(VENV)/has-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
