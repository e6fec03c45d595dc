name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends r-cran-clubsandwich
      - run: make test
      - run: make test-processes
      - run: make regression
      - run: make calibrate

  elsewhere:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {os: macos-latest, python: "3.11", pinned: --constraint constraints.txt}
          - {os: windows-latest, python: "3.11", pinned: --constraint constraints.txt}
          - {os: ubuntu-latest, python: "3.x", pinned: ""}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      PYTHONUTF8: "1" # for the tests' own files; one test runs the product without it
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0}
      - uses: actions/setup-python@v5
        with: {python-version: "${{ matrix.python }}"}
      - run: python -m pip install ${{ matrix.pinned }} --editable ".[test]"
      - run: python -m pytest -q -n 2 -m "not slow"

  reproduce:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: make test-slow
      - run: make reproduce
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: report
          path: |
            results/report.html
            results/check.csv
            results/claims.csv
