# `make run` and `make test` install what they need, so they want root; so do the network namespaces that they use.

NESTOR_TEST_DIR ?= /usr/local/lib/nestor/test
export NESTOR_TEST_DIR
VENV := $(NESTOR_TEST_DIR)/venv/bin
SCRIPTS := .ci/run $(wildcard tools/setup-*) tools/common.sh tools/demo tools/fuzz $(wildcard tests/harness/*.sh)

.PHONY: build run test lint fuzz setup setup-clients setup-tests
.NOTPARALLEL:

build: setup
	cargo build --locked

run: build setup-clients
	tools/demo "$${CARGO_TARGET_DIR:-target}/debug/nestor"

test: lint build
	cargo test --locked
	$(VENV)/pytest -q -n 4 tests

lint: setup-tests
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --manifest-path fuzz/Cargo.toml --target-dir "$${CARGO_TARGET_DIR:-target}" --locked \
		--no-default-features -- -D warnings
	$(VENV)/ruff format --check .
	$(VENV)/ruff check .
	shellcheck -x $(SCRIPTS)

fuzz:
	tools/fuzz

setup:
	tools/setup-runtime

setup-clients:
	tools/setup-clients

setup-tests: setup setup-clients
	tools/setup-tests
