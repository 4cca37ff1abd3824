# Each target does all of its own set-up. See docs/development.md.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Daemons that the tests run. Installing their packages would start services.
DEBIAN := $(VENV)/debian
export PATH := $(abspath $(BIN)):$(PATH):/usr/sbin:/sbin:$(abspath $(DEBIAN))/bin
# Tests start the agent many times, and should not compile it each time.
unexport PYTHONDONTWRITEBYTECODE
# Tests make network namespaces, for which root of a user namespace is enough.
AS_ROOT := $(if $(filter 0,$(shell id -u)),,unshare --map-root-user)
SUDO := $(if $(AS_ROOT),sudo)

.PHONY: demo test test-host test-daemons test-lab test-packaging lint bench soak fuzz deb
.NOTPARALLEL:

demo: $(VENV)/.run
	@packaging/need ip:iproute2 unshare:util-linux
	$(BIN)/ypbridge demo

test: lint test-host test-daemons test-lab test-packaging

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-host: $(VENV)/.dev $(VENV)/cisco-gnmi/.installed
	@packaging/need ip:iproute2 unshare:util-linux openssl:openssl \
		ssh-keygen:openssh-client yanglint:libyang-tools git:git
	@packaging/unpack $(DEBIAN) redis-server redis-tools frr prometheus
	$(AS_ROOT) $(BIN)/pytest -n 3 --dist worksteal --ignore tests/bench --ignore tests/system/lab \
		--ignore tests/system/packaging --ignore tests/system/daemons

test-daemons: $(VENV)/.dev
	@packaging/need ip:iproute2 unshare:util-linux yanglint:libyang-tools
	@packaging/unpack $(DEBIAN) frr lldpd
	$(SUDO) $(BIN)/pytest -n 2 --dist loadfile -p no:cacheprovider tests/system/daemons

test-lab:
	packaging/lab pytest -n 3 tests/system/lab

test-packaging: $(VENV)/.dev
	@packaging/need git:git ip:iproute2 ss:iproute2
	$(SUDO) $(BIN)/pytest -n 2 --dist loadfile -p no:cacheprovider tests/system/packaging

bench:
	packaging/lab env PYTHONPATH=tests python -m bench $(ARGS)

soak:
	packaging/lab env PYTHONPATH=tests python -m bench.soak $(ARGS)

fuzz: $(VENV)/.dev
	$(BIN)/pip install --quiet atheris
	PYTHONPATH=tests $(BIN)/python -m bench.fuzz $(ARGS)

deb:
	packaging/build-deb $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || packaging/need :python3-venv
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.run

# Its generated code needs an older protobuf than the agent does.
$(VENV)/cisco-gnmi/.installed: | $(BIN)/pip
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/pip install --quiet 'cisco-gnmi>=1.0.16,<1.1' 'protobuf<3.21'
	@touch $@
