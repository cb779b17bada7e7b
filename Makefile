PYTHON ?= python3
BIN := .venv/bin
TOOLS := chromium docker-compose mbpoll octave postgresql sqlite3 tshark

.PHONY: run check test lint compiled benchmarks tools fast-tests
MAKEFLAGS += --jobs=2

run: .venv/installed
	$(BIN)/gridloop run paper

check: lint fast-tests

# These need none of the tools, and start few processes.
FAST_TESTS := tests/scenarios tests/simulator/test_plant.py tests/simulator/test_imperfections.py \
    $(addprefix tests/grid/test_,equations.py logs.py naming.py observability.py powerflow.py psse.py sheets.py switching.py) \
    $(addprefix tests/estimator/test_,fallback.py invariance.py kernels.py methods.py warnings.py) \
    tests/store/test_database.py tests/telecontrol/test_parsers.py

fast-tests: .venv/installed-dev
	$(BIN)/pytest -q -n 2 $(FAST_TESTS)

test: tools lint compiled
	$(BIN)/pytest -n 2 --dist worksteal

# The tests start hundreds of processes, which need not each compile the source and the kernels.
# ANDES generates its code at first use, which two tests must not do at once.
compiled: .venv/installed-dev
	$(BIN)/python -m compileall -q estimator grid gridloop protocols scenarios simulator store
	$(BIN)/python -c "import gridloop; case = gridloop.read_case('case6ww'); \
	    gridloop.make_estimator('sdr-mhe', case, [gridloop.Meter('vm', 0.01, bus=1)])"
	$(BIN)/python -c "import andes; andes.System(default_config=True)"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

# The tests check gridloop against these programs, and fail without them.
tools:
	@missing=$$(for tool in $(TOOLS); do \
	    command -v $$tool >/dev/null || ls /usr/lib/$$tool/*/bin/initdb >/dev/null 2>&1 || echo $$tool; \
	done); \
	if [ -n "$$missing" ]; then \
	    command -v apt-get >/dev/null || { echo "Install these first:" $$missing; exit 1; }; \
	    sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
	    echo "Installing" $$missing; \
	    $$sudo apt-get update -qq && \
	    $$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $$missing; \
	fi

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	-$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' .venv/lib
	touch $@ .venv/installed
