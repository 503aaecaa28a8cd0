PYTHON ?= python3
# Relative, since the clone's path may have spaces.
BIN := .venv/bin
# The notebooks' kernel is found on the path. One thread makes times single-core.
export PATH := $(CURDIR)/$(BIN):$(PATH)
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# Compile only the modules that get imported.
export PIP_COMPILE := false
# Tests start many processes, and each would otherwise compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

PROFILE ?= full
FIGURE_full := --nodes 50 100 200 300 400 --repeats 10 --time-limit 120
FIGURE_quick := --nodes 50 100 --repeats 1 --time-limit 20
FIGURE := _build/figure1-$(PROFILE)
FIGURE2 := $(BIN)/switched-mdt sweep dts lvf vdp trj --shooting multiple --time-limit 60 --jobs 2 \
	--notebook notebooks/sweep_cell.py --out _build/figure2.csv
DWELL_TIMES := 0.25 0.5 0.75 1 1.5 2
MASTER_LENGTHS := 4 6 8 10 11 12 14
METHODS = cia $(PYCOMBINA) cia+sto minlp isto
PYCOMBINA = $(shell $(BIN)/python -c "import pycombina" >/dev/null 2>&1 && echo pycombina)
# A worker that has finished takes tests from the others, so that none is left idle at the end.
PARALLEL := -q -n auto --dist worksteal
QUICK := --first-cases -m "not (pages or book or packaging or lengthy)"
NOTEBOOKS ?= $(wildcard notebooks/*.py)

.PHONY: install book lab check test lint test-package test-notebooks test-pages test-oldest \
	notebooks figure1 figure2 bench bench-all data pins clean

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[book,dask,test,dev]"
	touch $@

book: install
	$(BIN)/jupyter-book build . --warningiserror --keep-going --all

lab: install
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[lab]"
	$(BIN)/jupyter-lab --notebook-dir=. notebooks/index.ipynb

check: lint
	$(BIN)/pytest $(PARALLEL) $(QUICK)

test: lint test-package test-notebooks

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-package: install
	$(BIN)/pytest $(PARALLEL) -m "not pages"

test-notebooks: install
	$(BIN)/pytest -q -n auto --dist loadscope --nbval --nbval-current-env \
		--nbval-sanitize-with notebooks/nbval.cfg notebooks

# nbval runs the notebooks, so this book shows the outputs that it compares.
test-pages: export BOOK_OUTPUTS = stored
test-pages: book
	$(BIN)/pytest $(PARALLEL) -m pages

.venv-oldest/installed: pyproject.toml tests/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet -c tests/oldest.txt -e ".[test]"
	touch $@

# An older library shows in which calls work, so the quick tests are enough.
test-oldest: .venv-oldest/installed
	.venv-oldest/bin/pytest $(PARALLEL) $(QUICK)

notebooks: install
	$(BIN)/python notebooks/tools/refresh.py $(NOTEBOOKS)

# The sweep works in _build, so that data/ changes only once it is whole. Exit code 1 means that
# some rows record a failure, which is a result too.
figure1: install
	$(if $(FIGURE_$(PROFILE)),,$(error PROFILE must be full or quick))
	mkdir -p _build
	$(BIN)/switched-mdt sweep dts lvf vdp trj --methods relaxed $(METHODS) \
		--shooting multiple $(FIGURE_$(PROFILE)) --notebook notebooks/sweep_cell.py \
		--out $(FIGURE).csv --plot $(FIGURE).png || [ $$? = 1 -a $(FIGURE).png -nt $(FIGURE).csv ]
ifeq ($(PROFILE),full)
	$(BIN)/python benchmarks/adopt.py $(FIGURE).csv data/figure1.csv
	$(BIN)/python benchmarks/ties.py
endif

figure2: install
	$(FIGURE2) --methods relaxed --nodes 1000
	$(FIGURE2) --methods $(METHODS) search --nodes 100 $(DWELL_TIMES:%=--set min_dwell=%)
	$(FIGURE2) --methods $(METHODS) search --nodes 100 $(MASTER_LENGTHS:%=--set master_length=%)
	$(BIN)/python benchmarks/adopt.py _build/figure2.csv data/figure2.csv

data: figure1 figure2 bench-all

bench: install
	$(BIN)/python benchmarks/methods.py

bench-all: bench
	for name in rounding scaling warm_start closed_loop real_clock generalisation isto_paths hard tariff \
		devices linear_days grid_truth free_ends ablation best best_error enumeration isto_map; do \
		$(BIN)/python benchmarks/$$name.py || exit 1; done

pins:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o constraints.txt

clean:
	rm -rf _build
