PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint docs notebooks bench test-oldest

demo: $(VENV)/.has-core
	$(BIN)/mgarch-sim fit data/ecb_euro_rates.csv --out out

test: $(VENV)/.has-test,skfolio
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/check_structure.py

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build -q -W --keep-going docs site

# Runs copies. To refresh the committed outputs: make notebooks NOTEBOOK_OUTPUT=--inplace
NOTEBOOK_OUTPUT ?= --output-dir $(VENV)/notebooks
notebooks: $(VENV)/.has-docs
	PATH="$(abspath $(BIN)):$$PATH" jupyter-nbconvert --to notebook --execute --log-level WARN \
		--ExecutePreprocessor.record_timing=False \
		$(NOTEBOOK_OUTPUT) notebooks/*.ipynb

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/speed.py

# The tests on the lowest version of each dependency that pyproject.toml allows. skfolio stays
# out, as it would raise scipy's.
test-oldest: $(BIN)/python
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/oldest
	$(BIN)/uv pip install --quiet --python $(VENV)/oldest --resolution lowest-direct -e ".[test]"
	$(VENV)/oldest/bin/pytest -q -n 2 --dist loadfile

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	@touch $@
