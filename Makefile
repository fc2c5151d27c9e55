PYTHON ?= python3
BIN := .venv/bin
# The least versions that setup.cfg admits.
OLDEST := $(shell sed -nE 's/^ *(pyomo|numpy|scipy|pandas|highspy)>=/\1==/p' setup.cfg)
# The tests also import these, so pip has to find releases of them that accept those versions.
# pyarrow 26 refuses NumPy 1 on import, but does not tell pip.
BESIDE_OLDEST := cvxpy matplotlib "pyarrow<26" xarray "dask[dataframe,distributed]" oemof.solph
# The tests and studies run in parallel, so each process gets one thread.
PARALLEL := OPENBLAS_NUM_THREADS=1 $(BIN)/python
PYTEST := $(PARALLEL) -m pytest -q -n auto

.PHONY: demo test test-quick test-oldest lint docs notebooks benchmarks price-study coverage-study \
	paper-study random-study frameworks networks series-study

demo: .venv/examples.installed .venv/plots.installed
	$(BIN)/python -m pyomo_ddcc.examples.demo

test: .venv/dev.installed
	$(PYTEST)

test-quick: .venv/dev.installed
	$(PYTEST) tests --ignore tests/project --ignore tests/studies -m "not slow"

test-oldest: .venv/oldest/installed
	PYTHONPATH=$(CURDIR)/.venv/oldest $(PYTEST) --ignore tests/studies -m "not packaging and not slow"

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/dev.installed
	$(BIN)/sphinx-build -q -W -b html docs docs/_build/html

notebooks: .venv/dev.installed
	PATH=$(CURDIR)/$(BIN):$$PATH jupyter execute --inplace notebooks/*.ipynb

benchmarks: .venv/dev.installed
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.weeks

frameworks: .venv/benchmarks.installed
	$(BIN)/python -m benchmarks.frameworks
	$(BIN)/python -m benchmarks.unchanged

networks: .venv/benchmarks.installed
	$(BIN)/python -m benchmarks.networks
	$(BIN)/python -m benchmarks.ac_power

price-study: .venv/dev.installed
	$(PARALLEL) -m benchmarks.price

coverage-study: .venv/dev.installed
	$(PARALLEL) -m benchmarks.coverage

random-study: .venv/dev.installed
	$(PARALLEL) -m benchmarks.random_models
	$(PARALLEL) -m benchmarks.random_models --unchanged --models 2000
	$(PARALLEL) -m benchmarks.random_models --unchanged --models 2000 --large

series-study: .venv/dev.installed
	$(PARALLEL) -m benchmarks.series

paper-study: .venv/dev.installed
	$(PARALLEL) -m benchmarks.paper

.venv/oldest/installed: .venv/dev.installed Makefile
	rm -rf $(@D)
	$(BIN)/pip install -q --only-binary :all: --no-warn-conflicts --target $(@D) \
		$(OLDEST) $(BESIDE_OLDEST)
	touch $@

.venv/%.installed: setup.cfg
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
