PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python

.PHONY: install demo test lint bench lock

install: .venv/product

demo: .venv/product
	$(BIN)/feederwise demo

test: .venv/tools
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each script prints its figures beside its targets. All run, and any miss fails the whole.
BENCHMARKS := power_flow planning gateway small_site scoreboard leases allocation trondheim_week large_site \
	passing billed_site

bench: .venv/tools
	$(INSTALL) --constraint requirements.lock --group bench
	@status=0; for name in $(BENCHMARKS); do \
		echo "== $$name"; OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$$name || status=1; \
	done; exit $$status

lock: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --group dev --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o requirements.lock

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Feederwise needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/product: requirements.lock pyproject.toml | $(BIN)/uv
	$(INSTALL) --constraint requirements.lock --editable .
	touch $@

.venv/tools: .venv/product
	$(INSTALL) --requirement requirements.lock
	touch $@
