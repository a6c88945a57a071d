PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CONSTRAINTS ?= constraints.txt
INSTALL := $(BIN)/python -m pip install --quiet --constraint $(CONSTRAINTS)

.PHONY: demo test lint typecheck docs bench studies lowest

demo: $(VENV)/.core
	$(BIN)/blockcost run --example link --seed 1 --engine simpy --runs 5000
	$(BIN)/blockcost run --example link --seed 1 --out results

test: $(VENV)/.test
	$(BIN)/pytest --numprocesses 2

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow the folder mapping in pyproject.toml, so it checks the built package.
typecheck: $(VENV)/.lint
	rm -rf build/lib build/typed
	$(INSTALL) --no-deps --target build/typed .
	cd build/typed && $(abspath $(BIN))/mypy --config-file $(CURDIR)/pyproject.toml blockcost

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

bench: export OPENBLAS_NUM_THREADS = 1
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/engines.py --chart docs/figures/engines.png
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/agreement.py
	$(BIN)/python benchmarks/tails.py
	$(BIN)/python benchmarks/pricing.py
	$(BIN)/python benchmarks/logs.py

studies: $(VENV)/.core
	$(BIN)/python -m blockcost.experiments.studies docs/figures
	$(BIN)/python docs/draw_figures.py

lowest:
	$(MAKE) test VENV=.venv-lowest CONSTRAINTS=constraints-lowest.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.%: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	@touch $@
