PYTHON ?= python3
BIN := .venv/bin

# The level of processor that a wheel is compiled for. `qpik compile --help` lists them.
CPU ?= $(if $(filter x86_64,$(shell uname -m)),x86-64-v3,generic)
DIST ?= dist

# The manual's code, the released interface, each layer's core, and Servo's two promises.
QUICK := tests/test_docs.py tests/test_layout.py tests/compatibility tests/model tests/qp tests/planning \
	tests/ik/test_solver.py tests/servo/test_promises.py tests/servo/test_follow.py -k "not test_no_mixture"

.PHONY: demo test quick lint wheel

demo: .venv/has-qpik
	$(BIN)/qpik demo

test: .venv/has-test
	$(BIN)/qpik compile
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

quick: .venv/has-test
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal $(QUICK)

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
