# Wheels, and other platforms from a Debian machine on x86-64. docs/install.md names the packages that these need.

WHEEL_PLATFORMS := manylinux_2_17_x86_64 manylinux_2_17_aarch64 win_amd64
WHEEL_PYTHON := $(CURDIR)/build/env-wheels/bin/python

.PHONY: wheels test-platforms test-windows test-arm compile-macos vet-platforms

wheels: $(WHEEL_PLATFORMS:%=wheel-%)

wheel-%: build/env-wheels/ready
	DOPT_PLATFORM=$* "$(WHEEL_PYTHON)" -m build --wheel --no-isolation --outdir dist
	case $* in manylinux*) "$(WHEEL_PYTHON)" -m auditwheel show dist/*-py3-none-*$**.whl | tr -s '\n ' ' ' \
		| grep -oE 'is consistent with the following platform tag: "manylinux_2_(5|12|17)_[a-z0-9_]+"' ;; esac

test-platforms: test-windows test-arm compile-macos

# What the installed wheel runs, from bindings/python/tests.
PYTHON_TESTS ?= test_known_answers.py test_solve.py test_smoothing.py \
	test_files.py::test_python_reproduces_the_fixtures test_files.py::test_saving_what_was_loaded_gives_the_same_arrays
EMULATED := GO="$(GO)" PYTHON="$(WHEEL_PYTHON)" PYTHON_TESTS="$(PYTHON_TESTS)"

test-windows: wheel-win_amd64
	$(EMULATED) tests/platforms/windows.sh c go python

test-arm: wheel-manylinux_2_17_aarch64
	$(EMULATED) tests/platforms/arm.sh go python

# Linking needs Apple's SDK, so this stops at the static library.
compile-macos: build/env-wheels/ready
	for processor in arm64:aarch64 amd64:x86_64; do \
		GOOS=darwin GOARCH=$${processor%:*} CGO_ENABLED=1 CC="$(WHEEL_PYTHON) -m ziglang cc -target $${processor#*:}-macos" \
		$(GO) build -trimpath -buildvcs=false -buildmode=c-archive -o build/macos/$${processor%:*}/libdopt.a ./capi || exit; done

# The Go half alone, assembly included, which needs no cross compiler.
lint-go: vet-platforms
vet-platforms:
	for platform in darwin/arm64 windows/amd64; do \
		GOOS=$${platform%/*} GOARCH=$${platform#*/} CGO_ENABLED=0 $(GO) vet ./cones/... ./core/... ./internal/... ./cmd/... || exit; done
