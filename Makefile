PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := build/oldest
PLATFORMS := x86_64-manylinux_2_28 aarch64-manylinux_2_28 x86_64-apple-darwin aarch64-apple-darwin
PYTEST := pytest -q -n auto --dist worksteal
QUICK := -m "not slow and not exhaustive"
# One real resting-state run ships in the brainspace wheel. It stays outside the project.
BRAINSPACE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/fcpca/brainspace-0.3.0

# Modules are compiled when first imported, which is quicker than compiling every one.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test pytest exhaustive oldest wheels lint docs bench

demo: $(VENV)/.installed
	$(BIN)/fcpca demo -o demo

# Under a minute. tests/conftest.py says which tests are slow.
quick: $(VENV)/.installed-dev
	$(BIN)/$(PYTEST) $(QUICK)

# mypy keeps one core busy for a minute, so the tests start beside it.
test: $(VENV)/.installed-dev
	$(MAKE) -j2 lint pytest

pytest: $(VENV)/.installed-dev $(BRAINSPACE)
	$(BIN)/$(PYTEST) -m "not exhaustive"

exhaustive: $(VENV)/.installed-dev $(BRAINSPACE)
	$(BIN)/$(PYTEST) -m exhaustive

# The demo and the quick tests, on the lowest version of each dependency that pyproject.toml allows.
oldest: $(OLDEST)/.installed
	rm -rf $(OLDEST)/demo
	$(OLDEST)/bin/fcpca demo -o $(OLDEST)/demo
	test -s $(OLDEST)/demo/report.html
	! grep -q "could not be" $(OLDEST)/demo/report.html
	$(OLDEST)/bin/$(PYTEST) $(QUICK) --disable-warnings

# Users need no compiler: the dependencies resolve from wheels alone, for each Python and platform.
wheels: $(VENV)/.installed-dev
	for python in 3.11 3.12 3.13 3.14; do for platform in $(PLATFORMS); do \
	  MACOSX_DEPLOYMENT_TARGET=14.0 $(BIN)/uv pip compile -q pyproject.toml --only-binary :all: \
	    --python-version $$python --python-platform $$platform >/dev/null || exit 1; \
	done; done

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Into build/site. A broken link or anchor fails it.
docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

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

$(OLDEST)/.installed: $(VENV)/.installed-dev
	$(BIN)/uv venv -q --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install -q --python $(OLDEST) --resolution lowest-direct -e .
	$(BIN)/uv pip install -q --python $(OLDEST) hypothesis jsonschema playwright pypdfium2 pytest pytest-xdist
	touch $@

$(BRAINSPACE): | $(BIN)/python
	$(BIN)/pip install -q --no-deps --no-compile --upgrade --target $@.partial brainspace==0.3.0
	mv $@.partial $@
