PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest -n auto --dist worksteal
export FANBEAM_SCANS ?= $(abspath $(wildcard ../shared/scans))

.PHONY: demo test test-thorough test-all lint benchmark

demo: $(VENV)/installed
	$(BIN)/fanbeam demo -o demo.png

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow and not thorough"

test-thorough: $(VENV)/installed-dev
	$(PYTEST) -m "thorough and not slow"

test-all: $(VENV)/installed-dev
	$(PYTEST)

# mypy and import-linter cannot follow the folders that install as subpackages, so they read an
# installed copy.
lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lib build/typed
	$(INSTALL) --no-deps --target build/typed .
	cp benchmarks/*.py build/typed
	cd build/typed && "$(abspath $(BIN))/mypy" --config-file ../../pyproject.toml fanbeam *.py
	cd build/typed && "$(abspath $(BIN))/lint-imports" --no-cache --no-logo ../../pyproject.toml

benchmark: $(VENV)/installed-all,benchmark
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	touch $@
