# `make run` and `make test` install what they need, so they want root; so do the network namespaces that they use.

NESTOR_TEST_DIR ?= /usr/local/lib/nestor/test
export NESTOR_TEST_DIR
PREFIX ?= /usr/local
# SYSREPO=system makes packages that depend on the system's sysrepo, in place of carrying one.
SYSREPO ?= bundled
DIST ?= dist$(if $(filter system,$(SYSREPO)),/system-sysrepo)
VENV := $(NESTOR_TEST_DIR)/venv/bin
SCRIPTS := .ci/run $(wildcard tools/setup-*) tools/common.sh tools/demo tools/fuzz tools/package tools/stage \
	$(wildcard tools/build-*) tools/rustc-with-patches debian/nestor.postrm debian/nestor.prerm \
	$(wildcard tests/harness/*.sh)

.PHONY: build run test lint bench fuzz install packages setup setup-clients setup-packaging setup-tests
.NOTPARALLEL:

build: setup
	cargo build --locked

run: build setup-clients
	tools/demo "$${CARGO_TARGET_DIR:-target}/debug/nestor"

test: lint build
	cargo build --locked --examples
	cargo test --locked
	$(VENV)/pytest -q -n 4 --dist worksteal tests

lint: setup-tests
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --manifest-path fuzz/Cargo.toml --target-dir "$${CARGO_TARGET_DIR:-target}" --locked \
		--no-default-features -- -D warnings
	$(VENV)/ruff format --check .
	$(VENV)/ruff check .
	shellcheck -x $(SCRIPTS)

# BENCH names the parts to run: rates, shared, events, changes, growth, requests.
# tests/bench/changes.py lists the variables that choose among its rows.
bench: setup-tests
	cargo build --locked --release
	tools/build-previous release
	NESTOR_PROFILE=release BENCH_CHART=docs/performance.svg PYTHONPATH=tests $(VENV)/python -m bench $(BENCH)

fuzz:
	tools/fuzz

install: setup
	tools/stage local "$(DESTDIR)" "$(PREFIX)" >/dev/null
ifeq ($(DESTDIR),)
	if command -v systemd-sysusers; then \
		systemd-sysusers "$(PREFIX)/lib/sysusers.d/nestor.conf" && \
		systemd-tmpfiles --create "$(PREFIX)/lib/tmpfiles.d/nestor.conf"; \
	fi
endif

packages: setup setup-packaging
	tools/package "$(SYSREPO)" "$(DIST)"

setup:
	tools/setup-runtime

setup-clients:
	tools/setup-clients

setup-packaging:
	tools/setup-packaging

setup-tests: setup setup-clients setup-packaging
	tools/setup-tests
