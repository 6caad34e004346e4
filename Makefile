PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet -e .
	touch "$@"

$(VENV)/installed-dev: $(VENV)/installed
	"$(BIN)/python" -m pip install --quiet -e ".[dev]"
	touch "$@"

demo: $(VENV)/installed
	"$(BIN)/neuroflow" demo

test: $(VENV)/installed-dev
	"$(BIN)/python" -m pytest -q -n 3

lint: $(VENV)/installed-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy" neuroflow nodes
	"$(BIN)/lint-imports"

docs: $(VENV)/installed
	"$(BIN)/python" -X utf8 -c "from neuroflow.cli.catalogue import *; print(reference_page(), end='')" > docs/nodes.md

bench: $(VENV)/installed-dev
	"$(BIN)/python" benchmarks/page.py $(ONLY)
