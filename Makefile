PYTHON ?= python3
VENV ?= .venv
BUILD ?= build
DIST ?= dist
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
SOURCES := pyproject.toml setup.py $(wildcard cython_src/*)

# rpy2 compiles against R, so it is installed only where R is. `make test R_EXTRA=` leaves it out.
R_EXTRA := $(shell Rscript -e 'cat(if (getRversion() >= "4.5") ",r" else ",r-old")' 2>/dev/null)

# Tests run side by side, so each keeps to one thread of linear algebra.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal

.PHONY: demo test test-slow test-floor lint vignettes docs wheel test-wheels cross-compile test-aarch64 clean

demo: $(VENV)/.package
	$(BIN)/python vignettes/demo.py

test: $(VENV)/.tools
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.tools
	$(PYTEST) -m slow $(ARGS)

# The oldest libraries that pyproject.toml allows, and a pyarrow of their time. They need Python 3.12 or older.
FLOOR := numpy==1.26.* pandas==2.2.* scipy==1.11.* pyarrow==16.*
ON_FLOOR := PYTHONPATH=$(abspath $(VENV)/floor)
FLOOR_TESTS := tests/project/test_numpy_floor.py tests/data tests/families \
	tests/storage/test_model_file.py tests/storage/test_promises.py tests/storage/test_portable.py tests/test_scores.py

test-floor: $(VENV)/.floor
	$(ON_FLOOR) $(BIN)/python -c "import numpy; assert numpy.__version__.startswith('1.'), numpy.__file__"
	$(ON_FLOOR) $(PYTEST) -m "not slow" $(FLOOR_TESTS) $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint cython_src/*.pyx cython_src/*.pxi
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy iqbart benchmarks vignettes/render.py vignettes/demo.py
	LC_ALL=C.UTF-8 Rscript -e 'lints <- c(lintr::lint_dir("r_bridge"), lintr::lint_dir("iqbart")); print(lints); quit(status = length(lints) > 0)'

vignettes: $(VENV)/.tools
	$(BIN)/python vignettes/render.py

# The site is built afresh, and any warning fails it. A broken link is such a warning.
docs: $(VENV)/.docs
	rm -rf $(BUILD)/docs
	$(BIN)/python -m sphinx -M html . $(BUILD)/docs --conf-dir docs/site --quiet --fail-on-warning
	@echo "Open $(BUILD)/docs/html/index.html in a browser."

# docs/install.md describes the next four targets.
wheel: $(BUILD)/wheel-tools/.done
	.ci/build-wheels $(BUILD)/wheel-tools $(DIST) $(PYTHON)

test-wheels: $(BUILD)/wheel-tools/.done
	.ci/test-wheels $(BUILD)/wheel-tools

cross-compile: $(BUILD)/cross-tools/.done
	.ci/cross-compile $(BUILD)/cross-tools

test-aarch64: $(BUILD)/cross-tools/.done
	.ci/test-aarch64 $(BUILD)/cross-tools $(BUILD)/aarch64 $(ARGS)

clean:
	rm -rf $(VENV) $(BUILD) $(DIST) *.egg-info iqbart/*.so demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[all]"
	touch $@

$(VENV)/.tools: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[all,test,lint,docs$(R_EXTRA)]"
	touch $@ $(VENV)/.package $(VENV)/.docs

$(VENV)/.docs: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[all,docs]"
	touch $@ $(VENV)/.package

$(VENV)/.floor: Makefile | $(VENV)/.tools
	$(BIN)/python -m pip install --quiet --upgrade --only-binary :all: --target $(VENV)/floor $(FLOOR:%='%')
	touch $@

$(BUILD)/wheel-tools/.done: TOOLS := auditwheel build patchelf
$(BUILD)/cross-tools/.done: TOOLS := Cython numpy ziglang
$(BUILD)/%-tools/.done: Makefile
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $(TOOLS)
	touch $@
