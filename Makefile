# Needs Go, a C compiler and Python. Targets that run Python set up .venv with what
# they need; `make test PYTHON=python3` uses an environment of your own instead.

GO ?= go
BASE_PYTHON ?= python3
GOLANGCI_LINT_VERSION := v2.15.0
NUMPY_TESTS := accuracy cone_models cones files host input interface known_answers solve threads trust units

.PHONY: lib demo test test-go test-python test-oldest test-gurobi lint lint-go lint-python bench clean
.DEFAULT_GOAL := lib

# ---- The library, where the Python package of this checkout finds it ----

SYSTEM ?= $(shell $(GO) env GOOS)

# The DLL names its exports itself, in capi/exports_windows.c.
ifeq ($(SYSTEM),darwin)
LIBRARY := libdopt.dylib
ONLY_PUBLIC_SYMBOLS := -Wl,-exported_symbol,_dopt_*
else ifeq ($(SYSTEM),windows)
LIBRARY := libdopt.dll
else
LIBRARY := libdopt.so
ONLY_PUBLIC_SYMBOLS := '-Wl,--version-script=$(CURDIR)/capi/exports.map'
endif

# $(call link,FLAGS) passes flags through Go to the system's linker.
link = -ldflags "-extldflags \"$(strip $(1))\""

LIBRARY_SOURCES := go.mod include/dopt.h capi/exports.map \
	$(shell find capi cones core internal -type f \( -name '*.go' -o -name '*.[chs]' \) ! -name '*_test.go')

lib: bindings/python/dopt/$(LIBRARY)

build/$(LIBRARY): $(LIBRARY_SOURCES)
	CGO_ENABLED=1 $(GO) build -trimpath -buildvcs=false -buildmode=c-shared $(call link,$(ONLY_PUBLIC_SYMBOLS)) -o $@ ./capi
	@touch $@

# Writing over the file would crash a process that has it loaded.
bindings/python/dopt/$(LIBRARY): build/$(LIBRARY)
	@rm -f $@
	cp $< $@

# ---- Python environments: $(call needs,GROUP) is the prerequisite for a group of pyproject.toml ----

ifeq ($(origin PYTHON),undefined)
PYTHON := $(CURDIR)/.venv/bin/python
needs = .venv/has-$(1)
endif
RUN_PYTHON = PYTHONPATH="$(CURDIR)/bindings/python" "$(PYTHON)"

.venv/ready:
	$(BASE_PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet 'pip>=25.1'
	@touch $@

.venv/has-%: pyproject.toml | .venv/ready
	.venv/bin/python -m pip install --progress-bar off --no-compile --group $*
	@touch $@

.venv/has-qpth: pyproject.toml | .venv/ready
	.venv/bin/python -m pip install --quiet --no-compile --no-deps --group qpth
	@touch $@

# An environment with one group alone, for versions that must not mix with those of .venv.
.PRECIOUS: build/env-%/has-pip
build/env-%/has-pip:
	$(BASE_PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile 'pip>=25.1'
	@touch $@

build/env-%/ready: pyproject.toml | build/env-%/has-pip
	$(@D)/bin/python -m pip install --quiet --no-compile --group $*
	@touch $@

# ---- Running ----

demo: lib $(call needs,demo)
	$(RUN_PYTHON) examples/demo.py

test: test-go test-python

# The race detector makes pools drop their buffers, so allocations are counted without it.
test-go:
	CGO_ENABLED=0 $(GO) build ./cones/... ./core/...
	$(GO) test -race ./...
	$(GO) test -run 'Allocates?Nothing' $(sort $(dir $(shell grep -rl --include='*_test.go' LeakyPools ./capi ./cones ./core ./internal)))

test-python: lib $(call needs,test) $(call needs,qpth)
	$(RUN_PYTHON) -m pytest $(PYTEST_ARGS)

# What needs only NumPy, with the oldest versions that pyproject.toml allows.
test-oldest: lib build/env-oldest/ready
	PYTHONPATH="$(CURDIR)/bindings/python" build/env-oldest/bin/python -m pytest -q -m "not recent_solver" \
		$(NUMPY_TESTS:%=bindings/python/tests/test_%.py)

test-gurobi: lib $(call needs,test)
	"$(PYTHON)" -m pip install --quiet --upgrade --no-deps --target build/gurobi --group gurobi
	PYTHONPATH=build/gurobi "$(PYTHON)" -m pytest -q bindings/python/tests/test_neighbours.py -k gurobi

lint: lint-go lint-python

lint-go: build/golangci-lint
	$(GO) vet ./...
	build/golangci-lint run

build/golangci-lint:
	GOBIN="$(CURDIR)/build" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

lint-python: $(call needs,test)
	$(RUN_PYTHON) -m ruff check .
	$(RUN_PYTHON) -m ruff format --check .
	$(RUN_PYTHON) -m mypy

BENCH ?= benchmarks/backward.py

bench: lib $(call needs,bench) $(call needs,qpth)
	$(RUN_PYTHON) $(BENCH)

clean:
	rm -rf build dist bindings/python/dopt/$(LIBRARY)

-include mk/*.mk
