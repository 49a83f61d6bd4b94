PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests run on several cores already; threads inside BLAS would only compete.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 4

.PHONY: demo test test-all format lint docs oldest speed simulations real-data wheel

demo: $(VENV)/.examples
	$(BIN)/python -m spfront.examples

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

# With `test`, this runs every test once.
test-all: $(VENV)/.dev
	$(PYTEST) -m slow

format: $(VENV)/.dev
	$(BIN)/ruff check --fix --exit-zero --quiet .
	$(BIN)/ruff format .

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(ONE_THREAD) $(BIN)/python -m sphinx -q -W --keep-going -j auto docs docs/_build/html

# Each lower bound in setup.cfg becomes a pin, in an environment of its own.
oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet --editable ".[test]" \
		$$(sed -nE '/^docs/q; s/^ +([a-z]+)>=([0-9.]+)$$/\1~=\2.0/p' setup.cfg)
	$(ONE_THREAD) $(VENV)-oldest/bin/python -m pytest -q -n auto --maxprocesses 4

speed: $(VENV)/.benchmarks
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/channel_speed.py
	$(BIN)/python benchmarks/reading.py

simulations: $(VENV)/.examples
	for study in likelihoods spatial_inefficiency moments diagnostics period_effects \
		intervals checks channels endogeneity unobserved stress; do \
		$(ONE_THREAD) $(BIN)/python benchmarks/$$study.py || exit; \
	done

real-data: $(VENV)/.benchmarks
	$(ONE_THREAD) $(BIN)/python benchmarks/real_data.py

wheel: $(VENV)/.dev
	$(BIN)/python -m build --wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each stamp file records that the extra of that name is installed.
$(VENV)/.%: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
