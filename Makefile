PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
QUIETLY := --quiet --disable-pip-version-check
PIP := $(BIN)/pip install $(QUIETLY) -c constraints.txt

# The computer that `make wheels` packs for.
ARCH := $(shell uname -m)
PYTHON_VERSION := 3.11
WHEELS := dist/wheels-$(ARCH)
# pip matches platform tags literally, so each glibc up to 2.28 is named.
PLATFORMS := manylinux2014 $(addprefix manylinux_2_,$(shell seq 17 28))

.PHONY: demo demo-web test lint mutate bench calibration wheels test-aarch64 test-install test-system test-image

demo: $(VENV)/.runtime
	$(BIN)/truckagent demo

demo-web: $(VENV)/.web
	$(BIN)/truckagent demo --web

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

mutate: $(VENV)/.dev
	$(BIN)/python tests/mutation/run.py

# One benchmark's miss does not hide the others' figures.
bench: $(VENV)/.bench
	@failed=; for script in benchmarks/[!_]*.py; do \
	    echo "== $$script"; $(BIN)/python $$script || failed="$$failed $$script"; \
	done; [ -z "$$failed" ] || { echo "Failed:$$failed"; exit 1; }

# The demo truck's calibration on a working day, made as a user would make it. Its calm one is
# kept as the first release wrote it, and only gets its table anew.
LOADS_KG := 12000 28000 50000
calibration: $(VENV)/.runtime
	mkdir -p build/calibration
	for kg in $(LOADS_KG); do $(BIN)/truckagent simulate --day working --mass-kg $$kg --seed $$kg \
	    --log build/calibration/simulated-$$kg-kg.log || exit; done
	$(BIN)/truckagent calibrate --output build/calibration/simulated-working-day.toml \
	    $(foreach kg,$(LOADS_KG),--log build/calibration/simulated-$(kg)-kg.log $(kg))
	cp build/calibration/simulated-working-day.toml calibration/
	$(BIN)/truckagent table --config calibration/simulated-truck.config.toml --force

# All that an install with no network needs, in one folder: make wheels ARCH=aarch64
wheels: | $(BIN)/pip
	rm -rf dist/wheels-$(ARCH)
	$(BIN)/pip wheel $(QUIETLY) --no-deps --wheel-dir $(WHEELS) .
	@echo "Downloading wheels for $(ARCH) and Python $(PYTHON_VERSION) into $(WHEELS)"
	@$(BIN)/pip download $(QUIETLY) -c constraints.txt --only-binary :all: --dest $(WHEELS) \
	    --python-version $(PYTHON_VERSION) $(PLATFORMS:%=--platform %_$(ARCH)) \
	    "$$(echo $(WHEELS)/truckagent-*.whl)[web]" pip
	cp systemd/* docs/start/deployment.md $(WHEELS)/

# Fails if a runtime dependency has no wheel for a 64-bit ARM computer.
test-aarch64:
	$(MAKE) wheels ARCH=aarch64

test-install: wheels
	PYTHON=$(PYTHON) tests/system/package.sh $(WHEELS)

# These two need root on Debian 12, x86-64. They install their tools with apt.
test-system: wheels build/backend
	tests/system/service.sh $(WHEELS) build/backend

test-image: wheels build/backend
	tests/system/image.sh $(WHEELS) build/backend

# Lets the rigs, which have no network, build the package from source.
build/backend: pyproject.toml | $(BIN)/pip
	rm -rf $@ $@.partial
	$(BIN)/pip download $(QUIETLY) --only-binary :all: --dest $@.partial hatchling
	mv $@.partial $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) -e .
	touch $@

$(VENV)/.web: $(VENV)/.runtime
	$(PIP) -e '.[web]'
	touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(PIP) -e '.[dev,mf4,sdp]'
	touch $@

$(VENV)/.bench: $(VENV)/.runtime
	$(PIP) -e '.[bench,dev,sdp]'
	touch $@
