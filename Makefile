PYTHON ?= python3
# Relative, since the clone's path may have spaces.
BIN := .venv/bin
# The notebooks' kernel is found on the path. One thread makes times single-core.
export PATH := $(CURDIR)/$(BIN):$(PATH)
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

PROFILE ?= full
FIGURE_full := --nodes 50 100 200 300 400 --repeats 10 --time-limit 120
FIGURE_quick := --nodes 50 100 --repeats 1 --time-limit 20
FIGURE := _build/figure1-$(PROFILE)
PYCOMBINA = $(shell $(BIN)/python -c "import pycombina" >/dev/null 2>&1 && echo pycombina)
NOTEBOOKS ?= $(wildcard notebooks/*.py)

.PHONY: install book test test-pages test-oldest notebooks figure1 bench bench-all pins clean

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[book,dask,test,dev]"
	touch $@

book: install
	$(BIN)/jupyter-book build . --warningiserror --keep-going --all

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto -m "not pages"
	$(BIN)/pytest -q -n auto --dist loadscope --nbval --nbval-current-env \
		--nbval-sanitize-with notebooks/nbval.cfg notebooks

test-pages: book
	$(BIN)/pytest -q -n auto -m pages

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet -c tests/oldest.txt -e ".[test]"
	.venv-oldest/bin/pytest -q -n auto -m "not (pages or book or packaging)"

notebooks: install
	$(BIN)/python notebooks/tools/refresh.py $(NOTEBOOKS)

# The sweep works in _build, so that data/ changes only once it is whole. Exit code 1 means that
# some rows record a failure, which is a result too.
figure1: install
	$(if $(FIGURE_$(PROFILE)),,$(error PROFILE must be full or quick))
	mkdir -p _build
	$(BIN)/switched-mdt sweep dts lvf vdp trj --methods relaxed cia $(PYCOMBINA) minlp isto \
		--shooting multiple $(FIGURE_$(PROFILE)) --notebook notebooks/sweep_cell.py \
		--out $(FIGURE).csv --plot $(FIGURE).png || [ $$? = 1 -a $(FIGURE).png -nt $(FIGURE).csv ]
ifeq ($(PROFILE),full)
	mv $(FIGURE).csv data/figure1.csv
	mv $(FIGURE).png data/figure1.png
endif

bench: install
	$(BIN)/python benchmarks/methods.py

bench-all: bench
	for name in rounding scaling warm_start generalisation hard tariff devices free_ends; do \
		$(BIN)/python benchmarks/$$name.py || exit 1; done

pins:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o constraints.txt

clean:
	rm -rf _build
