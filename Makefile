# Set VENV to use an environment of your own.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --editable

.PHONY: demo test lint check-r check-readme check-routes check-versions r-package vignettes docs bench r-bridge

demo: $(VENV)/.package
	$(BIN)/python -m wavefmm demo demo-output --force

test: $(VENV)/.dev r-bridge
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@if [ -n "$$WAVEFMM_REQUIRE_R" ] || Rscript -e 'library(lintr); library(pkgload)' >/dev/null 2>&1; then \
	    Rscript r_bridge/lint.R; \
	else \
	    echo "R with lintr and pkgload is not installed, so the R code was not linted."; \
	fi

check-r: r-bridge
	WAVEFMM_PYTHON="$(abspath $(BIN))/python" r_bridge/check.sh

# Apart from `test`, as it installs the package afresh, and so compiles it again.
check-readme: $(VENV)/.dev r-bridge
	$(BIN)/python -m pytest -m readme tests/test_readme.py tests/test_install_routes.py

check-routes: $(VENV)/.dev
	$(BIN)/python -m pytest -m routes tests/test_install_routes.py

check-versions:
	.ci/versions lowest
	.ci/versions newest

r-package:
	mkdir -p dist
	cd dist && R CMD build ../r_bridge/rpkg

# QUICK=1 cuts every chain short, to check only that the code runs.
vignettes: $(VENV)/.vignettes r-bridge
	$(BIN)/python vignettes/build.py $(if $(QUICK),--quick)

docs: $(VENV)/.docs vignettes
	$(BIN)/python docs/build.py
	$(BIN)/python -m pytest -m site tests/test_site.py

bench: $(VENV)/.package
	$(BIN)/python benchmarks/speed.py

$(VENV)/.package: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.vignettes: $(VENV)/.%: $(VENV)/.package
	$(INSTALL) ".[$*]"
	touch $@

r-bridge: $(VENV)/.package
	@if ! command -v Rscript >/dev/null; then \
	    echo "R is not installed, so what needs R will be skipped."; \
	elif ! $(BIN)/python -c "import rpy2" 2>/dev/null; then \
	    $(INSTALL) ".[r]" "$$($(BIN)/python -c 'from wavefmm_r.embedding import rpy2_requirement as r; print(r())')" \
	        || echo "rpy2 could not be built, so what needs the R bridge will be skipped."; \
	fi
