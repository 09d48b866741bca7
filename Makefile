# Needs only Python 3.11 or later and make. Each target sets up its own environment in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests fill every core already, and BLAS threads would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test quick lint

demo: $(VENV)/.base
	$(BIN)/plusdc study --out results/demo

test: $(VENV)/.test
	$(PYTEST)

# What is most likely to differ under another JAX: the engine, its options, and what a seed draws.
quick: $(VENV)/.test
	$(PYTEST) tests/core tests/runtime \
		tests/studies/test_running.py::test_each_version_still_opens_and_extends

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
