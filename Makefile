# `make demo` and `make test` each install what they need.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

# Debian's own Python comes without venv.
DEBIAN_PYTHON := $(if $(filter /usr/bin/%,$(shell command -v $(PYTHON) || echo /usr/bin/)),python3-venv)
DEBIAN_FOR_TESTS := gcc libc6-dev git chromium fonts-dejavu-core \
	mosquitto ngspice postgresql systemd
DEBIAN_FOR_SYSTEM_TESTS := debian-archive-keyring debootstrap e2fsprogs qemu-system-x86 qemu-user

.PHONY: demo test test-system lint firmware docs check-install format clean

demo: $(VENV)/.installed
	$(BIN)/wavegate demo

test: lint firmware
	scripts/install-debian-packages $(DEBIAN_FOR_TESTS)
	$(BIN)/pytest --quiet --numprocesses=auto --maxprocesses=4 --dist=worksteal

# As root, for debootstrap and chroot.
test-system: $(VENV)/.installed-for-tests
	scripts/install-debian-packages $(DEBIAN_FOR_SYSTEM_TESTS)
	$(BIN)/pytest --verbose --capture=no --exitfirst --timeout=1800 tests/system/test_*.py

lint: $(VENV)/.installed-for-tests
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

firmware: $(VENV)/.installed-for-tests build/micropython-stubs
	$(BIN)/mypy --config-file firmware_interface/firmware/mypy.ini
	for file in firmware_interface/firmware/*.py; do $(BIN)/mpy-cross -o build/firmware.mpy $$file || exit; done

docs: $(VENV)/.installed
	$(BIN)/python scripts/write-command-reference

check-install: | $(BIN)/pip
	scripts/check-install $(BIN)/python

format: $(VENV)/.installed-for-tests
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

clean:
	rm -rf $(VENV) build dist

# These stubs stand in for the standard library, so they stay out of the environment.
build/micropython-stubs: | $(BIN)/pip
	$(INSTALL) --target $@ micropython-rp2-stubs==1.29.0.post1 micropython-stdlib-stubs==1.29.0.post2

$(BIN)/pip:
	scripts/install-debian-packages $(DEBIAN_PYTHON)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wavegate needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-for-tests: pyproject.toml constraints.txt | $(BIN)/pip
	scripts/install-debian-packages $(DEBIAN_FOR_TESTS)
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed
