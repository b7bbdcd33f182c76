PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# One real resting-state run ships in the brainspace wheel. It stays outside the project.
BRAINSPACE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/fcpca/brainspace-0.3.0

# Modules are compiled when first imported, which is quicker than compiling every one.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench

demo: $(VENV)/.installed
	$(BIN)/fcpca demo -o demo

test: lint $(BRAINSPACE)
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev $(BRAINSPACE)
	$(BIN)/python -m benchmarks $(CASES)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e ".[dev]"
	touch $@ $(VENV)/.installed

$(BRAINSPACE): | $(BIN)/python
	$(BIN)/pip install -q --no-deps --no-compile --upgrade --target $@.partial brainspace==0.3.0
	mv $@.partial $@
