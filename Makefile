# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin
# A file's tests stay in one process, so its stores and its cluster are set up once.
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadfile

.PHONY: demo test lint bounds-check release-check clean

demo: .venv/has-core
	@echo "A first run compiles its kernels, which takes up to a minute. Later runs reuse them."
	rm -rf demo && mkdir demo
	$(BIN)/oocsimrank convert examples/recipes.csv demo/recipes.zarr
	$(BIN)/oocsimrank index demo/recipes.zarr
	$(BIN)/oocsimrank topk demo/recipes.zarr pesto -k 5
	$(BIN)/oocsimrank join demo/recipes.zarr --threshold 0.15

test: .venv/has-test
	$(PYTEST)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bounds-check: .venv/has-test
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m "not slow" $(wildcard tests/simrank tests/store tests/ingest tests/runtime)

release-check: .venv/has-test
	$(BIN)/python -m pytest -q -rs -m install tests/test_release.py

clean:
	rm -rf .venv demo build dist *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
