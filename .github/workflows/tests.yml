name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Lint, check the types and build the manual
        run: make lint site

  tests:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 120
    env:
      # The tests read the manual and their own samples as UTF-8.
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install
        run: python -m pip install --constraint constraints.txt --editable ".[test]"
      - name: Install CBC and GLPK
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install --yes coinor-cbc glpk-utils
      - name: Fetch the real books
        run: micbench fetch
      - name: Compile the inner loops once, before the tests would each do it
        run: micbench solve cases/income-met
      - name: Test
        run: python -m pytest --numprocesses auto --maxprocesses 4
