PYTHON ?= python3
BIN := .venv/bin
LAYERS := schemas tasks flows deployments
# Each test process keeps to one core, since two run at once.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup

.PHONY: demo test test-slow lint

demo: .venv/.installed
	@$(BIN)/hdmc demo --overwrite

test: lint
	$(PYTEST) -m "not slow"

test-slow: .venv/.tools
	$(PYTEST) -m slow

# mypy and import-linter need the layers where they are installed: inside the hdmc package.
lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf build/lint && mkdir -p build/lint
	@cp -Rp hdmc hdmc_core build/lint && cp -Rp $(LAYERS) build/lint/hdmc
	cd build/lint && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache hdmc hdmc_core
	cd build/lint && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hdmc needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing into .venv; this takes a few minutes, once."
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(BIN)/pip install -qq --constraint constraints.txt --editable .
	@touch $@

.venv/.tools: .venv/.installed
	@$(BIN)/pip install -qq --constraint constraints.txt --editable '.[test]'
	@touch $@
