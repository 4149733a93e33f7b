PYTHON ?= python3
BIN := .venv/bin
# Each test process keeps to one core, since two run at once.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup

.PHONY: demo test test-slow lint docs site

demo: .venv/.installed
	@$(BIN)/hdmc demo --overwrite

test: lint site
	$(PYTEST) -m "not slow"

test-slow: .venv/.tools .venv/workflow-tools
	$(PYTEST) -m slow

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/biome check --error-on-warnings
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual, as a site in site/. `docs` first rewrites the pages that are made from the code.
docs: .venv/.tools
	$(BIN)/python -m docs.generate
	@$(MAKE) --no-print-directory site

site: .venv/.tools
	$(BIN)/mkdocs build --strict

# These pin libraries of their own, so they get their own environment.
.venv/workflow-tools:
	$(PYTHON) -m venv $@
	$@/bin/pip install -qq multiqc snakemake

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hdmc needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing into .venv; this takes a few minutes, once."
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(BIN)/pip install -qq --constraint constraints.txt --editable .
	@touch $@

.venv/.tools: .venv/.installed
	@$(BIN)/pip install -qq --constraint constraints.txt --editable '.[test]'
	@touch $@
