# make demo: run the demo survey.  make test: run the tests.  Both first set up .venv.
PYTHON ?= python3
VENV ?= .venv
CORES ?= all
EXTRAS ?= test

BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
INSTALLED := $(VENV)/installed-$(EXTRAS)
COMPILED := $(shell find kimapipe -name '*.pyx' -o -name '*.pxd' -o -name '*.[ch]')

.PHONY: demo test lint schema install

demo: install
	$(BIN)/snakemake --cores $(CORES)

test: install
	$(BIN)/pytest -n auto

lint:
	$(MAKE) install EXTRAS=dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/cython-lint $(filter %.pyx %.pxd,$(COMPILED))
	$(BIN)/snakefmt --check Snakefile workflow

schema: install
	$(BIN)/python -c 'from kimapipe.config_file import schema; print(schema(), end="")' \
		> workflow/schemas/config.schema.json

install: $(INSTALLED)

$(INSTALLED): pyproject.toml setup.py constraints.txt $(COMPILED)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	$(BIN)/python -m compileall -q kimapipe  # every job starts sooner
	touch $@
