PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests run on several cores already; threads inside BLAS would only compete.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test lint wheel

demo: $(VENV)/.examples
	$(BIN)/python -m spfront.examples

test: $(VENV)/.dev
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.dev
	$(BIN)/python -m build --wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each stamp file records that the extra of that name is installed.
$(VENV)/.%: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
