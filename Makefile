PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# One worker takes a whole file, so that its fixtures are made once.
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile
LINKS = build/__editable__.alpha_plugin-*
FOLDERS = $(shell find alpha_plugin factors hooks -type d -not -name __pycache__)

.PHONY: demo test test-ci quick lint docs figures notebooks reference

demo: $(VENV)/installed-demo
	$(BIN)/alpha-plugin demo --out out/simulated
	$(BIN)/alpha-plugin demo --data french --out out/french

test: $(VENV)/installed-test
	$(PYTEST) -m "not ci"

test-ci: $(VENV)/installed-test
	$(PYTEST) -m ci

quick: $(VENV)/installed-test
	$(PYTEST) -m "not slow and not ci"

# In the install's tree of links, factors/ and hooks/ are inside the package.
lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(LINKS) && $(abspath $(BIN))/mypy --config-file $(CURDIR)/pyproject.toml -p alpha_plugin
	cd $(LINKS) && $(abspath $(BIN))/lint-imports --no-cache $(CURDIR)/pyproject.toml

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict --config-file .mkdocs.yml
	@echo "Open build/site/index.html"

figures: $(VENV)/installed-demo
	$(BIN)/python examples/replication/manual_figures.py

notebooks: $(VENV)/installed-test
	$(BIN)/jupyter execute --inplace examples/*.ipynb

reference: $(VENV)/installed-demo
	$(BIN)/python examples/replication/option_reference.py

build/.linked:
	mkdir -p build && touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "alpha-plugin needs Python 3.11 or newer; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# A folder is newer than the install once a file in it is added or removed.
$(VENV)/installed-%: pyproject.toml $(FOLDERS) build/.linked | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
