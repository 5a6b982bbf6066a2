# Each target sets up what it needs, in a virtual environment inside this directory.
PYTHON ?= python3
BIN := .venv/bin
MAKEFLAGS += --no-print-directory
SOURCES := pyproject.toml setup.py $(shell find node clients -type f -not -name '*.pyc' -not -path '*.egg-info/*')
# The sources, put ahead of the compiled package, are the pure build.
PURE := PYTHONPATH=$(CURDIR)/node:$(CURDIR)/clients
# The tests spend about half their time waiting for nodes, so each core takes two of them.
WORKERS ?= $(shell expr 2 \* $$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN))
PYTEST := $(BIN)/python -m pytest -q -n $(WORKERS) --maxprocesses 8 --dist worksteal
# The pure build has other event classes and encoders. These tests read them on every path.
AGAIN_WHEN_PURE := tests/chain tests/history tests/wire tests/testing/test_library.py \
	tests/binance/test_random_flow.py \
	tests/server/test_submit.py tests/streams/test_streams.py tests/server/test_history.py
NPM_PACKAGES := tests/web tests/rpc/asyncapi
CLIENTS := .venv-clients
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
# Prints a list of requirements from pyproject.toml, given the keys to it under [project].
requirements = $(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]$(1), sep="\n")'

.PHONY: demo compile test test-slow test-clients lint wirecheck bench clean wheel bytecode

demo: .venv/runnable
	$(BIN)/fairfill demo $(FLAGS)

compile: .venv/installed

test: .venv/extra-test .venv/programs
	$(PYTEST) -m "not slow"

# The tests marked `slow`, then the pure build, which is the one that coverage can measure.
test-slow: .venv/extra-test .venv/programs
	$(PYTEST) -m slow
	$(PURE) $(PYTEST) tests/engine --cov=node/fairfill/engine --cov-branch \
		--cov-report=term-missing:skip-covered --cov-fail-under=100
	$(PURE) $(PYTEST) -m "not slow" $(AGAIN_WHEN_PURE)

# Other people's Binance clients against a node, in a network that has only loopback.
test-clients: .venv/installed $(CLIENTS)/installed
	FAIRFILL_PYTHON="$(CURDIR)/$(BIN)/python" $(CLIENTS)/bin/python tests/real_clients/offline.py \
		$(CLIENTS)/bin/python -m pytest -q tests/real_clients

lint: .venv/extra-lint .venv/programs
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(PURE) $(BIN)/lint-imports
	$(PURE) $(BIN)/python -m fairfill.rpc.typescript > tests/web/wire.d.ts
	npm --prefix tests/web run --silent check

wirecheck: .venv/installed
	$(BIN)/python -m tests.tools.wirecheck --fairfill $(BIN)/fairfill tests/data/traces/*/*.gz

bench: .venv/extra-bench
	$(BIN)/python -m benchmarks.speed $(FLAGS)
	$(BIN)/python -m benchmarks.scaling

clean:
	rm -rf .venv .venv-clients .venv-clients-python $(NPM_PACKAGES:%=%/node_modules)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fairfill needs Python 3.11 or later; try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# Either build will do, and the pure one is far quicker to install.
.venv/runnable: $(SOURCES) | $(BIN)/pip
	@echo "Installing fairfill."
	@rm -f .venv/installed
	@FAIRFILL_PURE=1 $(MAKE) -j 2 wheel .venv/dependencies
	$(PIP) install --no-compile --no-deps --force-reinstall .venv/wheel/*.whl
	@touch $@

.venv/installed: $(SOURCES) | $(BIN)/pip
	@echo "Installing fairfill. Compiling its engine takes a minute or two."
	@$(MAKE) -j 2 wheel bytecode
	$(PIP) install --no-compile --no-deps --force-reinstall .venv/wheel/*.whl
	@$(MAKE) bytecode
	@touch .venv/runnable $@

# pip uses one core, so this runs beside the next two. The build's tools need no bytecode.
wheel:
	@rm -rf .venv/wheel
	PIP_COMPILE=0 $(PIP) wheel --no-deps --wheel-dir .venv/wheel .

.venv/dependencies: pyproject.toml
	@$(call requirements,["dependencies"]) > $@.txt
	$(PIP) install --no-compile -r $@.txt
	@touch $@

# `make demo` installs with no bytecode, which PYTHONDONTWRITEBYTECODE would leave so for good.
bytecode: .venv/dependencies
	@$(BIN)/python -m compileall -qq -j 0 .venv/lib || true

# Installs an extra's packages alone, since naming `.[extra]` would compile the engine again.
.venv/extra-%: pyproject.toml .venv/installed
	@$(call requirements,["optional-dependencies"]["$*"]) > $@.txt
	$(PIP) install -r $@.txt
	@touch $@

.venv/programs: tests/tools/install_programs.sh $(NPM_PACKAGES:%=%/package.json) | $(BIN)/pip
	sh tests/tools/install_programs.sh $(NPM_PACKAGES)
	@touch $@

$(CLIENTS)/installed: tests/real_clients/install.sh tests/real_clients/requirements.txt
	sh tests/real_clients/install.sh "$(CURDIR)/$(CLIENTS)"
	@touch $@
