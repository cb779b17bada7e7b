PYTHON ?= python3
BIN := .venv/bin
TOOLS := chromium docker-compose mbpoll octave postgresql sqlite3 tshark

.PHONY: run test lint benchmarks tools

run: .venv/installed
	$(BIN)/gridloop run paper

# The tests start hundreds of processes, which need not each compile the source.
test: tools lint
	$(BIN)/python -m compileall -q estimator grid gridloop protocols scenarios simulator store
	$(BIN)/pytest -n 2 --dist worksteal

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
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
