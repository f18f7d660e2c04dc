PYTHON ?= python3
BIN := .venv/bin

# The level of processor that a wheel is compiled for. `qpik compile --help` lists them.
CPU ?= $(if $(filter x86_64,$(shell uname -m)),x86-64-v3,generic)
DIST ?= dist

.PHONY: demo test lint wheel

demo: .venv/has-qpik
	$(BIN)/qpik demo

test: .venv/has-test
	$(BIN)/qpik compile
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/has-qpik
	rm -rf build/kernels
	NUMBA_CACHE_DIR=$(CURDIR)/build/kernels $(BIN)/qpik compile --cpu $(CPU)
	QPIK_KERNELS=build/kernels $(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir $(DIST) .

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-qpik: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@

.venv/has-lint: .venv/has-test
	$(BIN)/python -m pip install --quiet --editable ".[lint]"
	touch $@
