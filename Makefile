PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt

.PHONY: run test lint site reference

run: $(VENV)/.installed
	$(BIN)/micbench run quick

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/mypy --strict --platform win32
	$(BIN)/mypy --strict --platform darwin
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

site: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

reference: $(VENV)/.installed
	$(BIN)/micbench fetch
	$(BIN)/micbench run reference --jobs 2 --no-report
	$(BIN)/micbench run paper --jobs 2 --no-report
	mkdir -p results/paper
	cp micbench-results/reference/runs.jsonl micbench-results/reference/about-the-study.json results/
	cp micbench-results/paper/runs.jsonl micbench-results/paper/about-the-study.json results/paper/
	$(BIN)/micbench report results
	$(BIN)/micbench report results/paper --market paper-week-linear
	$(BIN)/python benchmarks/scripts/results_page.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed
