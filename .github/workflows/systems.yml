# Installs wavefmm as the README says, on each system, and runs its examples and a quick part of the tests.
name: Systems

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "0 5 * * 1" # a new release of a dependency can break an unchanged commit

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  python:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install --editable . hypothesis pytest
      - run: wavefmm demo
      - run: python -m pytest @.ci/quick-tests tests/test_readme.py

  r:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: r-lib/actions/setup-r@v2
        with:
          rtools-version: none # most users have no compiler
      - run: R CMD INSTALL r_bridge/rpkg
      - run: Rscript -e "wavefmm::install_backend()"
      - name: Run the README's example
        run: |
          awk '/^```/ { inside = /^```r\r?$/; next } inside' README.md >readme.R
          Rscript readme.R | grep "Where each effect differs from zero"

  versions:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: mamba-org/setup-micromamba@v2
      - run: make check-versions
