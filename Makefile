# `make demo` and `make test` install what they need on Debian 12. Rust itself comes from rustup.

VENV := $(CURDIR)/target/venv
BUILD_PACKAGES := build-essential pkg-config clang libclang-dev libopencv-dev
TEST_PACKAGES := mosquitto mosquitto-clients openssl python3-venv python3-dev tmux systemd libfaketime

export LAYERLOOP_PYTHON := $(VENV)/bin/python

.PHONY: demo build test lint bench campaign build-packages test-packages

# Without a terminal there can be no console, so the demo then prints its outcome.
demo: build
	@if [ -t 0 ] && [ -t 1 ]; then target/release/layerloop demo; else target/release/layerloop demo --headless; fi

build: build-packages
	cargo build --release --locked -p layerloop

test: test-packages $(VENV)/installed
	cargo test --workspace --locked --no-fail-fast

lint: test-packages $(VENV)/installed
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cd tests/peers && $(VENV)/bin/ruff check . && $(VENV)/bin/ruff format --check . && $(VENV)/bin/mypy .

bench: test-packages
	cargo bench --workspace --locked --bench '*'

# The long form of the fault campaign. `make campaign SEED=7` makes other choices.
campaign: test-packages
	CAMPAIGN_KILLS=200 CAMPAIGN_SEED=$(or $(SEED),1) cargo test --locked -p layerloop --test e2e campaign::

build-packages:
	@sh config/install-packages.sh $(BUILD_PACKAGES)

test-packages:
	@sh config/install-packages.sh $(BUILD_PACKAGES) $(TEST_PACKAGES)

$(VENV)/installed: tests/peers/requirements.txt | test-packages
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@
