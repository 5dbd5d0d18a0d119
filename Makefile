PYTHON ?= python3
BIN := .venv/bin
GENN_BIN := .venv-genn/bin

.PHONY: demo test test-slow test-brian2 test-genn lint docs examples tutorials

demo: .venv/.base
	$(BIN)/brian2wiring demo

test: .venv/.development
	$(BIN)/pytest -n auto

test-slow: .venv/.development
	$(BIN)/pytest -n auto -m slow tests

test-brian2: .venv/.development
	$(BIN)/python tests/scripts/brian2_suite.py

# brian2genn needs an older Brian2, and so an environment of its own. Tests that build with GeNN need GENN_PATH.
test-genn: .venv-genn/.development
	$(GENN_BIN)/pytest -n auto tests/devices tests/brian2wiring -k "not cython"

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python docs/check_docstrings.py

docs: .venv/.documentation
	$(BIN)/sphinx-build --quiet --fail-on-warning --write-all docs build/docs

examples: .venv/.development
	$(BIN)/pytest -n auto -m commands tests/test_manual.py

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

.venv-genn/.development: setup.cfg
	$(PYTHON) -m venv .venv-genn
	$(GENN_BIN)/python -m pip install --quiet --no-compile --editable ".[genn,cuda,test]"
	touch $@
