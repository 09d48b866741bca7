# Needs only Python 3.11 or later and make. Each target sets up its own environment in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests fill every core already, and BLAS threads would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# Of pip's many lines, show those that say how far it has come. A failure shows them all.
define install
	@echo "Installing $(1) into $(VENV). The first time, this takes a minute or two."
	@rm -f $@
	@{ $(BIN)/pip install --editable "$(2)" 2>&1 && touch $@; } | tee $(VENV)/pip.log \
		| while read -r line; do case "$$line" in \
			Collecting*) line=$${line#Collecting }; echo "  fetching $${line%%[ <>=!~]*}";; \
			Installing\ collected*) echo "  unpacking them";; \
		esac; done
	@test -f $@ || { cat $(VENV)/pip.log; exit 1; }
endef

.PHONY: demo test test-all quick lint docs

demo: $(VENV)/.base
	$(BIN)/plusdc study --out results/demo

test: $(VENV)/.test
	$(PYTEST) -m "not slow"

# Adds the tests that take long: coverage by simulation, clusters, and large public data sets.
test-all: test
	$(PYTEST) -m slow

# What is most likely to differ under another JAX: the engine, its options, and what a seed draws.
quick: $(VENV)/.test
	$(PYTEST) -m "not slow" tests/core tests/runtime \
		tests/studies/test_running.py::test_each_version_still_opens_and_extends

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any broken link or anchor, or page that is missing from the contents, is an error.
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open site/index.html."

$(VENV)/.base: pyproject.toml
	@echo "Making the environment $(VENV)."
	@$(PYTHON) -m venv $(VENV)
	$(call install,the package and JAX,.)

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.base
	$(call install,the $* tools,.[$*])
