# make demo: run the demo survey.  make test: run the tests.  Both first set up .venv.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test

BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
INSTALLED := $(VENV)/installed-$(EXTRAS)
COMPILED := $(shell find kimapipe -name '*.pyx' -o -name '*.pxd' -o -name '*.[ch]')
IS_SUPPORTED := import sys; sys.exit(sys.version_info[:2] < (3, 11))
# The versions in constraints.txt may have no wheels for a later Python, which gets the latest.
HAS_PINS := import sys; sys.exit(sys.version_info[:2] > (3, 13))

.PHONY: demo test docs lint schema install

demo: install
	@$(BIN)/kimapipe run --config config/config.yaml $(if $(filter-out all,$(CORES)),--cores $(CORES))

test: install
	$(BIN)/pytest -n auto --dist worksteal -m "not slow"

docs:
	$(MAKE) install EXTRAS=dev
	$(BIN)/mkdocs build

lint:
	$(MAKE) install EXTRAS=dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/cython-lint $(filter %.pyx %.pxd,$(COMPILED))
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/check-jsonschema --builtin-schema github-workflows .github/workflows/*.yml
	$(BIN)/check-jsonschema --builtin-schema citation-file-format --default-filetype yaml CITATION.cff
	$(BIN)/pre-commit validate-config .pre-commit-config.yaml

schema: install
	$(BIN)/python -c 'from kimapipe.config.file import schema; print(schema(), end="")' \
		> workflow/schemas/config.schema.json

install: $(INSTALLED)

$(INSTALLED): pyproject.toml setup.py constraints.txt kimapipe/version.py $(COMPILED)
	@test ! -x $(BIN)/python || $(BIN)/python -c '$(IS_SUPPORTED)' || \
		{ echo "$(VENV) has a Python older than 3.11; delete it, and run make again" >&2; exit 1; }
	@test -x $(BIN)/pip || $(PYTHON) -c '$(IS_SUPPORTED)' || \
		{ echo "kimapipe needs Python 3.11 or later, and $(PYTHON) is not one;" \
			"name another, as in: make $(MAKECMDGOALS) PYTHON=python3.13" >&2; exit 1; }
	@echo "Installing kimapipe into $(VENV), which takes a few minutes"
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@pins=$$($(BIN)/python -c '$(HAS_PINS)' && echo --constraint=constraints.txt); \
		$(BIN)/pip install --quiet $$pins --editable '.[$(EXTRAS)]'
	@$(BIN)/python -m compileall -q kimapipe  # every job starts sooner
	@touch $@
