PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-tools lint

demo: .venv/.local
	$(BIN)/sellthrough demo

test: .venv/.dev
	$(BIN)/python -m pytest

# Needs prometheus, promtool, kcat and a JDK.
test-tools: .venv/.dev
	$(BIN)/python -m pytest tests/tools/test_*.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# One stamp for each extra of the package.
.venv/.%: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
