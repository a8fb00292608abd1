PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
SOURCES := pyproject.toml setup.py $(wildcard cython_src/*)

# rpy2 compiles against R, so it is installed only where R is. `make test R_EXTRA=` leaves it out.
R_EXTRA := $(shell command -v R >/dev/null && echo ,r)

# Tests run side by side, so each keeps to one thread of linear algebra.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal

.PHONY: demo test test-slow lint vignettes clean

demo: $(VENV)/.package
	$(BIN)/python vignettes/demo.py

test: $(VENV)/.tools
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.tools
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint cython_src/*.pyx cython_src/*.pxi
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy iqbart benchmarks vignettes/render.py vignettes/demo.py
	LC_ALL=C.UTF-8 Rscript -e 'lints <- c(lintr::lint_dir("r_bridge"), lintr::lint_dir("iqbart")); print(lints); quit(status = length(lints) > 0)'

vignettes: $(VENV)/.tools
	$(BIN)/python vignettes/render.py

clean:
	rm -rf $(VENV) build dist *.egg-info iqbart/*.so demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[all]"
	touch $@

$(VENV)/.tools: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[all,test,lint$(R_EXTRA)]"
	touch $@ $(VENV)/.package
