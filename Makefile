# `make demo` and `make test` install what they need on Debian 12. Rust itself comes from rustup.

VENV := $(CURDIR)/target/venv
PLUGINS := $(CURDIR)/drivers/plugins
ONNX_RUNTIME := target/onnxruntime/libonnxruntime.so
BUILD_PACKAGES := build-essential pkg-config clang libclang-dev libopencv-dev python3-venv
TEST_PACKAGES := mosquitto mosquitto-clients openssl python3-dev tmux systemd libfaketime
TEST_PACKAGES += gstreamer1.0-tools gstreamer1.0-plugins-base gstreamer1.0-plugins-good gstreamer1.0-libav

export LAYERLOOP_PYTHON := $(VENV)/bin/python

.PHONY: demo build package test test-fresh test-kernel lint bench campaign fuzz build-packages test-packages

# Without a terminal there can be no console, so the demo then prints its outcome.
demo: build
	@if [ -t 0 ] && [ -t 1 ]; then target/release/layerloop demo; else target/release/layerloop demo --headless; fi

build: build-packages $(ONNX_RUNTIME)
	cargo build --release --locked -p layerloop

package: build
	sh systemd/debian/build.sh

# Many tests mostly wait for a simulated machine, so one more runs than there are cores.
test: test-packages $(VENV)/installed $(ONNX_RUNTIME)
	RUST_TEST_THREADS=$${RUST_TEST_THREADS:-$$(($$(nproc) + 1))} cargo test --workspace --locked --no-fail-fast

# Each way of installing, in a new Debian root. It needs root, and over an hour.
test-fresh: package
	@sh config/install-packages.sh debootstrap git systemd-container
	set -e; for way in $(or $(WAYS),package service cargo readme); do sh tests/fresh/run.sh $$way; done

# The `v4l2` driver against the kernel's own test camera, in an emulated guest.
test-kernel: build-packages
	sh tests/kernel/fetch.sh $(CURDIR)/target/guest
	program=$$(cargo test --workspace --locked --test cameras --no-run --message-format json | \
		sed -n 's/.*"executable":"\([^"]*\/cameras-[^"]*\)".*/\1/p') && \
		sh tests/kernel/run.sh $(CURDIR)/target/guest "$$program"

lint: test-packages $(VENV)/installed tests/fuzz/Cargo.toml
	cargo fmt --all --check
	cargo fmt --manifest-path tests/fuzz/Cargo.toml --check
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cd tests/peers && $(VENV)/bin/ruff check . $(PLUGINS) && $(VENV)/bin/ruff format --check . $(PLUGINS) && $(VENV)/bin/mypy . $(PLUGINS)
	cd models/trainer && $(VENV)/bin/ruff check . && $(VENV)/bin/ruff format --check . && $(VENV)/bin/mypy .

# A benchmark prints each result as `what | ours | peer | its figure`. `make bench BENCH=mpc` runs one.
bench: test-packages $(VENV)/installed $(ONNX_RUNTIME)
	@sh config/install-packages.sh printcore
	@bash -o pipefail -c "cargo bench --workspace --locked --bench '$(or $(BENCH),*)' | tee target/bench.log >&2"
	@printf '| Benchmark | layerloop | Beside | Its figure |\n|---|---|---|---|\n'
	@sed -n '/ | /s/.*/| & |/p' target/bench.log

# The long form of the fault campaign. `make campaign SEED=7` makes other choices.
campaign: test-packages
	CAMPAIGN_KILLS=200 CAMPAIGN_SEED=$(or $(SEED),1) cargo test --locked --workspace --test e2e campaign::

# Each target in turn, for FUZZ_S seconds. Inputs gather in CORPUS/TARGET, where seeds may be put first.
FUZZ_S ?= 300
CORPUS ?= target/corpus
FUZZ := $(CURDIR)/target/tools/bin/cargo-fuzz

fuzz: build-packages $(FUZZ) tests/fuzz/Cargo.toml
	set -e; for target in $(or $(TARGETS),$$($(FUZZ) list --fuzz-dir tests/fuzz)); do \
	    mkdir -p $(CORPUS)/$$target; \
	    $(FUZZ) run --fuzz-dir tests/fuzz --dev --sanitizer none $$target $(CORPUS)/$$target -- \
	        -max_total_time=$(FUZZ_S) -timeout=30 -dict=tests/fuzz/words.dict; \
	done

# Under its usual name, `cargo install --git` would find a second package with programs, and refuse to choose.
tests/fuzz/Cargo.toml:
	ln -s manifest.toml $@

$(FUZZ):
	cargo install --locked --debug --root target/tools cargo-fuzz@0.13.2

# The binary looks for it in `onnxruntime/`, beside each of the three folders above itself.
$(ONNX_RUNTIME): config/fetch-onnxruntime.sh | build-packages
	sh $< $(@D)

build-packages:
	@sh config/install-packages.sh $(BUILD_PACKAGES)

test-packages:
	@sh config/install-packages.sh $(BUILD_PACKAGES) $(TEST_PACKAGES)

$(VENV)/installed: tests/peers/requirements.txt tests/peers/constraints.txt | test-packages
	python3 -m venv $(VENV)
	PIP_CONSTRAINT=$(CURDIR)/tests/peers/constraints.txt PIP_BUILD_CONSTRAINT=$(CURDIR)/tests/peers/constraints.txt \
	    $(VENV)/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@
