PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs tutorials

demo: .venv/.base
	$(BIN)/brian2wiring demo

test: .venv/.development
	$(BIN)/pytest -n auto

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.documentation
	$(BIN)/sphinx-build --quiet --fail-on-warning --write-all docs build/docs

tutorials: .venv/.documentation
	$(BIN)/jupyter-execute --timeout=600 tutorials/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.development: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[ant,cluster,test,lint]"
	touch $@

.venv/.documentation: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[ant,cluster,tutorials,docs]"
	touch $@
