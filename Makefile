PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
QUICK_TESTS := tests/market tests/modelling tests/analysis tests/formats/test_json_books.py \
	tests/formulations/test_agreement.py::test_every_case_reaches_its_welfare \
	tests/study/test_study_file.py tests/project/test_architecture.py

.PHONY: run test test-quick coverage lint site results reference

run: $(VENV)/.installed
	$(BIN)/micbench run quick --jobs 2

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

test-quick: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(QUICK_TESTS)

coverage: $(VENV)/.installed-dev
	$(BIN)/coverage erase
	$(BIN)/coverage run -m pytest --numprocesses auto --maxprocesses 4 $(TESTS)
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage html --quiet
	$(BIN)/coverage report

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/mypy --strict --platform win32
	$(BIN)/mypy --strict --platform darwin
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

site: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

results reference: $(VENV)/.installed
	$(BIN)/micbench fetch benchmark-v1
	$(BIN)/micbench run benchmark --jobs 2 --no-report
	$(BIN)/micbench run paper --jobs 2 --no-report
	$(BIN)/python benchmarks/scripts/best_known.py micbench-results/benchmark
	mkdir -p results/paper
	cp micbench-results/benchmark/runs.jsonl micbench-results/benchmark/about-the-study.json results/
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
