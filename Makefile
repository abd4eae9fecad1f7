# `make` lists the targets.
PYTHON ?= python3
# A guest mostly waits, so two cores serve three.
GUESTS ?= 3
FIRST ?= 0
SEEDS ?= 500
BIN := .venv/bin
GUEST_TESTS = $(BIN)/pytest -n $(GUESTS) --dist=worksteal --durations=10 tests/vm

# A benchmark is a module with a main; those that import the guest harness need QEMU.
BENCHMARKS = $(shell grep -l '^if __name__ == "__main__"' benchmarks/*.py)
GUEST_BENCHMARKS = $(shell grep -l 'tests\.vm' $(BENCHMARKS) /dev/null)
# One that finds a regression fails the run, but only after the others have had their turn.
run_modules = missed=; for module in $(subst /,.,$(1:.py=)); do echo "== $$module"; \
	$(BIN)/python -m $$module || missed="$$missed $$module"; done; [ -z "$$missed" ] || { echo "Failed:$$missed"; exit 1; }

.PHONY: help demo screenshot reference lint test simulate test-vm test-vm-slow test-vm-13 test-vm-all bench bench-vm deb install uninstall

help:
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 14

demo: .venv/.runtime ## replay a synthetic week; needs no root and no disks
	@mkdir -p build
	$(BIN)/diskguard demo --report build/demo.html

screenshot: .venv/.dev ## renew docs/page.png; needs Chromium
	$(BIN)/python -m scripts.screenshot docs/page.png

reference: .venv/.dev ## renew the generated parts of the manual
	$(BIN)/python -m scripts.reference

lint: .venv/.dev ## check style, types and layers
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint ## lint, then every test that needs no guest
	$(BIN)/pytest -n auto --ignore=tests/vm

simulate: .venv/.dev ## the whole daemon through many random stories; FIRST and SEEDS choose them
	$(BIN)/python -m tests.simulation $(FIRST) --count $(SEEDS)
	$(BIN)/python -m tests.simulation --put-back

test-vm: .venv/.dev ## the tests on a real kernel, under QEMU, that CI runs
	$(GUEST_TESTS) -m 'not slow'

test-vm-slow: .venv/.dev ## the rest of the tests on a real kernel
	$(GUEST_TESTS) -m slow

test-vm-13: .venv/.dev ## both, on Debian 13 with the ZFS module
	DISKGUARD_VM_DEBIAN=13 $(GUEST_TESTS)

test-vm-all: .venv/.dev ## both, on Debian 12 and 13
	DISKGUARD_VM_DEBIAN=12 $(GUEST_TESTS)
	DISKGUARD_VM_DEBIAN=13 $(GUEST_TESTS)

bench: .venv/.dev ## the benchmarks that need no guest, and with QEMU the comparison with peers
	@command -v qemu-system-x86_64 >/dev/null || echo "benchmarks.peers needs QEMU; see docs/contributing.md"
	@$(call run_modules,$(filter-out $(GUEST_BENCHMARKS),$(BENCHMARKS)) $(if $(shell command -v qemu-system-x86_64),benchmarks/peers.py))

bench-vm: .venv/.dev ## the benchmarks on a real kernel
	@$(call run_modules,$(GUEST_BENCHMARKS))

deb: ## build the Debian package into dist/; needs python3-venv, and no root
	@test -x /usr/bin/python3 || { echo "Debian's Python is missing. Run: sudo apt-get install python3-venv" >&2; exit 1; }
	@/usr/bin/python3 -I scripts/build_deb.py

install: ## install or upgrade the service on Debian 12; needs root
	@scripts/install

uninstall: ## undo its changes and remove it; needs root
	@scripts/uninstall

.venv/.runtime: pyproject.toml
	@scripts/make-venv $(PYTHON) .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.dev: pyproject.toml
	@scripts/make-venv $(PYTHON) .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.runtime
