# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin
# A file's tests stay in one process, so its stores and its cluster are set up once.
# tests/conftest.py puts the files in order.
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder --durations 10
SAY := printf '\n\# %s\n'

.PHONY: demo serve test lint bounds-check release-check clean

demo: .venv/has-core
	@rm -rf demo && mkdir demo
	@$(SAY) "Dishes and ingredients are the two sides, and grams are the weights. A first run compiles kernels."
	$(BIN)/oocsimrank convert examples/dishes.csv demo/dishes.zarr --bipartite --weighted
	$(BIN)/oocsimrank index demo/dishes.zarr --normalize
	@$(SAY) "Which dishes are most like pancakes? A normalized score runs from 0 to 1."
	$(BIN)/oocsimrank topk demo/dishes.zarr pancakes --side dish --normalize -k 4
	@$(SAY) "Why is custard like pancakes? These are the largest parts of their score."
	$(BIN)/oocsimrank explain demo/dishes.zarr pancakes custard --side dish --normalize -k 4
	@$(SAY) "Which ingredients are used like butter?"
	$(BIN)/oocsimrank topk demo/dishes.zarr butter --side ingredient --normalize -k 3
	@$(SAY) "Which dishes form families?"
	$(BIN)/oocsimrank join demo/dishes.zarr --side dish --threshold 0.3 --groups
	@$(SAY) "To explore these dishes in a browser, run: make serve"

serve: demo .venv/has-serve
	$(BIN)/oocsimrank serve demo/dishes.zarr

test: .venv/has-test
	$(PYTEST)

# mypy checks calls into the optional packages too, so they must be there.
lint: .venv/has-lint .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tests left out run the same kernels as the others, only for longer.
bounds-check: .venv/has-test
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -p tests.guard_pages -m "not slow" \
		-k "not (real_graphs or promises or test_cluster or first_run)" \
		tests/simrank tests/store tests/ingest tests/runtime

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
