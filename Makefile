# `make demo`, `make test` and `make lint` set up all that they need, given Python, cargo and a C compiler.

CACHE := $(HOME)/.cache/hf_sabpe
PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
VENV ?= $(CACHE)/venv
CARGO_TARGET_DIR ?= $(CACHE)/target
export CARGO_TARGET_DIR

ENV := $(abspath $(VENV))
BIN := $(ENV)/bin
PIP_INSTALL := $(BIN)/python -m pip install
# Set by `test-oldest`.
PINS :=
MANIFEST := --manifest-path rust/Cargo.toml
# A stamp, because the name of the extension itself depends on the interpreter.
INSTALLED := build/.installed$(subst /,-,$(ENV))
RUST_SOURCES := rust/Cargo.toml rust/Cargo.lock $(shell find rust/src -name '*.rs')
# Library versions that cannot share the environment. tests/hub/test_versions.py looks for them here.
SIDE := $(ENV)-side
# llama.cpp: conda-forge's build, and the newer one in this version of llama-cpp-python.
PREBUILT := $(SIDE)/llama.cpp-9222
COMPILED := $(SIDE)/llama-cpp-0.3.38

# conda-forge's Rust, since it has the standard library for ARM as a package.
ARM := aarch64-unknown-linux-gnu
ARM_RUST := $(SIDE)/rust-1.94
EMULATOR := qemu-aarch64 -L /usr/aarch64-linux-gnu
# As one unit, the crate would compile on one core.
QUICK_BUILD := --release $(MANIFEST) --config profile.release.package.hf_sabpe_core.codegen-units=16

.PHONY: demo test test-quick test-arm test-gpu test-llama-cpp test-llama-cpp-compiled test-real-models test-oldest lint docs install FORCE

demo: install
	$(BIN)/hf-sabpe demo -o demo-output

test: install $(ENV)/.has-test-extras $(SIDE)/transformers-4.57
	@# tokenizers 1.0 needs Python 3.11.
	$(BIN)/python -c 'import sys; sys.exit(sys.version_info >= (3, 11))' || $(MAKE) $(SIDE)/tokenizers-1.0
	cargo test --lib $(QUICK_BUILD)
	@# Reordered by their number of tests, the longest file, Ray's, would run last and alone.
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

QUICK_TESTS := $(addprefix tests/,trainer/test_oracle.py trainer/test_stock_parity.py trainer/test_widespread.py \
	trainer/test_extend.py splits/test_scanners.py corpus/test_files.py corpus/test_repositories.py counts/test_counts.py \
	hub/test_save.py analysis/test_evaluate.py released/test_released.py project/test_imports.py)
test-quick: install $(ENV)/.has-test-extras
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(QUICK_TESTS)

test-arm: ARM_CARGO = PATH=$(ARM_RUST)/bin:$$PATH CARGO_TARGET_DIR=$(CARGO_TARGET_DIR)/arm \
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER='$(EMULATOR)' cargo
test-arm: install $(ENV)/.has-test-extras $(ARM_RUST)/.installed $(CARGO_TARGET_DIR)/arm/.checkout
	@command -v aarch64-linux-gnu-gcc > /dev/null && command -v qemu-aarch64 > /dev/null || { echo 'Install a cross' \
		'compiler and an emulator. On Debian: gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user.' >&2; exit 1; }
	$(ARM_CARGO) test --lib --target $(ARM) $(QUICK_BUILD)
	$(ARM_CARGO) build --example merges --target $(ARM) $(QUICK_BUILD)
	cargo build --example merges $(QUICK_BUILD)
	ARM_MERGES='$(EMULATOR) $(CARGO_TARGET_DIR)/arm/$(ARM)/release/examples/merges' \
		NATIVE_MERGES=$(CARGO_TARGET_DIR)/release/examples/merges $(BIN)/python -m pytest tests/trainer/on_arm.py

test-gpu: install $(ENV)/.has-test-extras
	TEST_DEVICE=cuda $(BIN)/python -m pytest tests/pretrain/test_devices.py

# A llama.cpp that is already installed comes first.
ifeq ($(LLAMA_CPP_PREFIX)$(shell command -v llama-tokenize),)
test-llama-cpp: export LLAMA_CPP_PREFIX := $(PREBUILT)
test-llama-cpp: $(PREBUILT)/.installed
endif
test-llama-cpp-compiled: override export LLAMA_CPP_PREFIX := $(COMPILED)
test-llama-cpp-compiled: export LLAMA_CPP := $(COMPILED)/source/vendor/llama.cpp
test-llama-cpp-compiled: export PYTHONPATH := $(COMPILED)
test-llama-cpp-compiled: $(COMPILED)
test-llama-cpp test-llama-cpp-compiled: install $(ENV)/.has-test-extras
	@$(BIN)/python tests/export/libllama.py
	$(BIN)/python -m pytest -rs tests/export/in_llama_cpp.py

# Without tests/conftest.py, which switches the Hub off.
test-real-models: install $(ENV)/.has-test-extras
	HF_HUB_DISABLE_TELEMETRY=1 $(BIN)/python -m pytest --noconftest $(wildcard tests/*/on_real_models.py)

# Every `name>=version` of pyproject.toml, at that very version, in an environment of its own.
test-oldest:
	@mkdir -p build
	grep -oE '"[A-Za-z_-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/(\[.*\])?>=/==/' > build/oldest.txt
	$(MAKE) test PYTHON=$(OLDEST_PYTHON) VENV=$(ENV)-oldest PINS='--constraint build/oldest.txt'

lint: install $(ENV)/.has-lint-extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cargo fmt $(MANIFEST) --check
	PYO3_PYTHON=$(BIN)/python cargo clippy $(MANIFEST) --all-targets --all-features -- -D warnings

docs: install $(ENV)/.has-docs-extras
	$(BIN)/python tools/reference.py
	$(BIN)/zensical build --strict --clean

install: $(INSTALLED)

$(BIN)/pip:
	$(PYTHON) -m venv $(ENV)

$(INSTALLED): pyproject.toml $(RUST_SOURCES) $(ENV)/.checkout $(CARGO_TARGET_DIR)/.checkout
	$(PIP_INSTALL) $(PINS) --editable .
	@mkdir -p $(@D) && touch $@

$(ENV)/.has-test-extras: EXTRAS := test,pretrain,ray
$(ENV)/.has-lint-extras: EXTRAS := lint
$(ENV)/.has-docs-extras: EXTRAS := docs,pretrain
$(ENV)/.has-%-extras: pyproject.toml | $(INSTALLED)
	$(PIP_INSTALL) $(PINS) --editable '.[$(EXTRAS)]'
	@touch $@

$(SIDE)/%: $(ENV)/pyvenv.cfg
	rm -rf $@ $@.partial
	$(PIP_INSTALL) --no-warn-conflicts --target $@.partial '$(subst -,==,$*).*'
	@echo '*' > $(SIDE)/.gitignore
	mv $@.partial $@

$(SIDE)/llama.cpp-%/.installed:
	@command -v micromamba > /dev/null || { echo 'Neither llama-tokenize nor micromamba is on PATH. Install llama.cpp' \
		'or micromamba, set LLAMA_CPP_PREFIX to an installed llama.cpp, or run `make test-llama-cpp-compiled`.' >&2; exit 1; }
	rm -rf $(@D)
	micromamba create --yes --quiet --prefix $(@D) --override-channels --channel conda-forge 'llama.cpp=$*=cpu*'
	@echo '*' > $(SIDE)/.gitignore
	@touch $@

$(SIDE)/rust-%/.installed:
	@command -v micromamba > /dev/null || { echo 'Install micromamba, which fetches a Rust for ARM.' >&2; exit 1; }
	rm -rf $(@D)
	micromamba create --yes --quiet --prefix $(@D) --override-channels --channel conda-forge \
		'rust=$*' 'rust-std-$(ARM)=$*'
	@echo '*' > $(SIDE)/.gitignore
	@touch $@

# Only the library is compiled, and lightly optimised. The source stays, for llama.cpp's converter.
$(SIDE)/llama-cpp-%: $(ENV)/pyvenv.cfg
	rm -rf $@ $@.partial
	mkdir -p $@.partial/source
	@echo '*' > $(SIDE)/.gitignore
	$(BIN)/python -m pip download --no-deps --no-binary llama-cpp-python --dest $@.partial llama-cpp-python==$*
	tar -xzf $@.partial/*.tar.gz --strip-components 1 -C $@.partial/source
	sed -i.orig 's/LLAMA_BUILD_COMMON ON/LLAMA_BUILD_COMMON OFF/' $@.partial/source/CMakeLists.txt
	CMAKE_ARGS='-DLLAVA_BUILD=OFF -DGGML_OPENMP=OFF -DCMAKE_C_FLAGS_RELEASE=-O1 -DCMAKE_CXX_FLAGS_RELEASE=-O1' \
		$(PIP_INSTALL) --no-deps --target $@.partial $@.partial/source diskcache sentencepiece
	rm $@.partial/*.tar.gz
	mv $@.partial $@

$(ENV)/pyvenv.cfg: | $(BIN)/pip ;

# Checkouts share the environment and the build cache. Each of these files names the checkout that used
# them last, and is rewritten only when that changes.
IS_THIS_CHECKOUT = pwd -P | cmp -s - $@

$(ENV)/.checkout: FORCE | $(BIN)/pip
	@$(IS_THIS_CHECKOUT) || pwd -P > $@

# cargo goes by modification times, so it would take another checkout's newer build of the crate for ours.
$(CARGO_TARGET_DIR)/.checkout $(CARGO_TARGET_DIR)/arm/.checkout: FORCE
	@mkdir -p $(@D)
	@$(IS_THIS_CHECKOUT) || { touch rust/src/lib.rs && pwd -P > $@; }
