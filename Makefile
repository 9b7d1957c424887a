# Each target first makes .venv, or brings it up to date.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install demo quick test test-lowest lint docs lab study benchmarks

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("cf-ax needs Python 3.11 to 3.14: make PYTHON=python3.11 ...")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/cf-ax run textbook-small --out "runs/demo-$$(date +%Y%m%d-%H%M%S)"

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder

# For every commit. It leaves out what starts other processes, a browser or a long search.
quick: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder -m "not slow"

# The tests with each dependency at the lowest version that pyproject.toml admits.
# For some of them: make test-lowest TESTS=tests/cli
LOWEST ?= .venv-lowest
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest $(TESTS)

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	sed -nE '/^dependencies/,/^dev/s/.*"([A-Za-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(LOWEST)/lowest.txt --editable '.[dev]'
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in site/. A broken link fails it.
docs: install
	$(BIN)/python docs/write_keys.py
	$(BIN)/zensical build --clean --strict

# In a container, as root: make lab LAB_FLAGS=--allow-root
lab: install
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab $(LAB_FLAGS) \
		--LabApp.default_url=/lab/tree/experiments/1_compare_schemes.ipynb

study: install
	$(BIN)/python -m experiments.paper_study

benchmarks: install
	$(PIP) --editable '.[benchmark]'
	for name in $(filter-out black_boxes operator_networks support,$(basename $(notdir $(wildcard benchmarks/*.py)))); do \
		$(BIN)/python -m benchmarks.$$name || exit; done
