# Every target sets up what it needs, in a virtual environment inside this folder.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-system test-bounds lint docs figures bench notebooks clean

demo: $(VENV)/.base
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow and not system"

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

test-system: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "system and not slow"

# The kernels' tests, with every array index checked. The kernels are compiled anew, into build/.
test-bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(abspath build/checked) $(BIN)/python -m pytest -q -n 2 --dist loadfile \
		-m "not slow and not system" tests/maths tests/solvers tests/blocks tests/path/test_wrap.py \
		tests/additive/test_optimality.py tests/additive/test_shapes.py tests/additive/test_large.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site lands in build/site. A warning fails the build.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W --keep-going -E -c docs -d build/doctrees . build/site
	cp build/site/README.html build/site/index.html

figures: $(VENV)/.dev
	$(BIN)/python examples/figures.py

# Choose parts with, for example, make bench CASES="photo folds". TABLES names a folder of real tables.
bench: $(VENV)/.dev .venv-adelie/.done
	$(BIN)/python -m benchmarks --adelie .venv-adelie/bin/python $(if $(TABLES),--tables $(TABLES)) \
		$(if $(AGAINST),--against $(AGAINST)) $(CASES)

notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

clean:
	rm -rf $(VENV) .venv-adelie build demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev,dask,docs,glmnet,netcdf,parquet,sklearn]'
	touch $@ $(VENV)/.base

# adelie needs NumPy 1. Where it does not install, the benchmark says so and goes on.
.venv-adelie/.done:
	$(PYTHON) -m venv .venv-adelie
	-.venv-adelie/bin/python -m pip install -q adelie && touch $@
