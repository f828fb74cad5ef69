# Each target makes its own environment in .venv, from the versions pinned in constraints.txt.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-quick test-deploy lint verify bench chaos scenarios lock

demo: $(VENV)/.demo
	$(BIN)/obewatch demo $(ARGS)

# The self-test compiles the kernels once, before the workers would each do it.
test: $(VENV)/.dev
	$(BIN)/obewatch self-test > /dev/null
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

test-quick: override ARGS += -m "not server and not slow"
test-quick: test

# As root, on Debian. It keeps the Debian roots and the wheels that it makes in .deploy-cache.
DEPLOY_PACKAGES := buildah git iproute2 mmdebstrap mosquitto prometheus-alertmanager python3 systemd-container
test-deploy: $(VENV)/.dev
	@[ "$$(id -u)" = 0 ] || { echo "make test-deploy boots a container, so run it as root."; exit 1; }
	@dpkg --status $(DEPLOY_PACKAGES) > /dev/null 2>&1 || { echo "First: apt-get install $(DEPLOY_PACKAGES)"; exit 1; }
	CI=true nice $(BIN)/pytest --timeout 1800 tests/deploy/installed $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict daemon
	$(BIN)/lint-imports

verify: $(VENV)/.verify
	$(BIN)/python -m verification $(ARGS)

bench: $(VENV)/.dev $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

chaos: $(VENV)/.dev
	$(BIN)/python -m tests.chaos --faults 1000 $(ARGS)

scenarios: $(VENV)/.dev
	$(BIN)/python -m tests.scenarios $(ARGS)

# Needs uv.
lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file constraints.txt

$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check \
		--constraint constraints.txt --editable '.[$*]'
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed; name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
