PYTHON ?= python3
BIN := .venv/bin
EXTRAS ?= dev

.PHONY: demo test lint benchmark lowest

demo: .venv/installed-base
	$(BIN)/fembs price put --strike 100 --maturity 1 --rate 0.03 --vol 0.15 --spot 100 --tol 1e-8

# The MALLOC settings stop glibc from handing each large temporary array back to the system.
test: .venv/installed-$(EXTRAS)
	OPENBLAS_NUM_THREADS=1 MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432 \
		$(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/installed-$(EXTRAS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-$(EXTRAS)
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

# Old versions have no wheels for new Pythons, so name the oldest: make lowest PYTHON=python3.10
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	PYTHONPATH= OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/python tests/lowest_versions.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
