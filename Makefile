# Set VENV to use an environment of your own.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev
BIN = $(VENV)/bin

.PHONY: demo test lint check-r bench

$(VENV)/.ready: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

demo: $(VENV)/.ready
	$(BIN)/python -m wavefmm demo demo-output --force

test: $(VENV)/.ready
	@if ! command -v Rscript >/dev/null; then \
	    echo "R is not installed, so the R tests will be skipped."; \
	elif ! $(BIN)/python -c "import rpy2" 2>/dev/null; then \
	    $(BIN)/python -m pip install --quiet --editable ".[r]" || \
	        echo "rpy2 could not be built, so the tests of the R bridge will be skipped."; \
	fi
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: $(VENV)/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@if [ -n "$$WAVEFMM_REQUIRE_R" ] || Rscript -e 'library(lintr); library(pkgload)' >/dev/null 2>&1; then \
	    Rscript r_bridge/lint.R; \
	else \
	    echo "R with lintr and pkgload is not installed, so the R code was not linted."; \
	fi

# Run it after "make test", which installs rpy2.
check-r: $(VENV)/.ready
	WAVEFMM_PYTHON="$(abspath $(BIN))/python" r_bridge/check.sh

bench: $(VENV)/.ready
	$(BIN)/python benchmarks/speed.py
