PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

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
