# The library as C and C++ programs get it, and the command.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
OBJCOPY ?= objcopy

C_BUILD := build/c
C_VERSION := $(shell sed -n 's/.*define DOPT_VERSION "\(.*\)"/\1/p' include/dopt.h)
C_SOURCES := go.mod include/dopt.h mk/c.mk \
	$(shell find capi cmd cones core internal -type f \( -name '*.go' -o -name '*.[chs]' \) ! -name '*_test.go')
C_WARNINGS := -Wall -Wextra -pedantic -Werror
C_GO_BUILD := CGO_ENABLED=1 $(GO) build -trimpath -buildvcs=false

# The interface only grows, so the number in the library's name does not follow the version.
ifeq ($(SYSTEM),darwin)
C_SONAME := libdopt.0.dylib
C_NAMING := -Wl,-install_name,@rpath/$(C_SONAME)
else
C_SONAME := libdopt.so.0
C_NAMING := -Wl,-soname,$(C_SONAME)
# Go has AddressSanitizer only on Linux.
C_GO_SANITIZER := -asan
endif

.PHONY: c install test-c test-c-header test-c-sanitized test-c-installed

c: $(C_BUILD)/$(C_SONAME) $(C_BUILD)/libdopt.a $(C_BUILD)/dopt

$(C_BUILD)/$(C_SONAME): $(C_SOURCES) capi/exports.map
	$(C_GO_BUILD) -buildmode=c-shared $(call link,$(C_NAMING) $(ONLY_PUBLIC_SYMBOLS)) -o $@ ./capi
	@touch $@

# On Linux it is one object with all but dopt_* made local, so that no name clashes with the program's.
$(C_BUILD)/libdopt.a: $(C_SOURCES)
	$(C_GO_BUILD) -buildmode=c-archive -o $(C_BUILD)/go.a ./capi
ifeq ($(SYSTEM),darwin)
	cp $(C_BUILD)/go.a $@
else
	$(LD) -r -d --whole-archive $(C_BUILD)/go.a -o $(C_BUILD)/dopt.o
	$(OBJCOPY) --wildcard --keep-global-symbol='dopt_*' $(C_BUILD)/dopt.o
	$(AR) rcs $@ $(C_BUILD)/dopt.o
endif

# As a PIE it reuses the packages that were compiled for the libraries.
$(C_BUILD)/dopt: $(C_SOURCES)
	$(C_GO_BUILD) -buildmode=pie -o $@ ./cmd/dopt
	@touch $@

install: c
	packaging/install.sh $(C_BUILD) $(C_VERSION) $(C_SONAME) "$(PREFIX)" "$(LIBDIR)" "$(DESTDIR)"

test: test-c
test-c: test-c-header test-c-sanitized test-c-installed

test-c-header:
	$(CC) -std=c99 $(C_WARNINGS) -Iinclude -fsyntax-only tests/c/abi.c
	$(CXX) -std=c++11 $(C_WARNINGS) -Iinclude -fsyntax-only -x c++ tests/c/abi.c

# With -asan the Go side's reads and writes of the caller's buffers are checked too,
# but not those of assembly or of a BLAS, so neither is used.
$(C_BUILD)/sanitized/libdopt.a: $(C_SOURCES)
	$(C_GO_BUILD) $(C_GO_SANITIZER) -tags noasm -buildmode=c-archive -o $@ ./capi
	@touch $@

$(C_BUILD)/sanitized/tests: $(wildcard tests/c/*.[ch]) $(C_BUILD)/sanitized/libdopt.a
	$(CC) -std=c99 -g $(C_WARNINGS) -fsanitize=address,undefined -fno-sanitize-recover=all \
		-Iinclude $(filter-out %.h,$^) -pthread -ldl -lm -o $@

test-c-sanitized: $(C_BUILD)/sanitized/tests
	DOPT_BLAS=gonum $< $(dir $(wildcard tests/fixtures/*/problem.npz))

test-c-installed: c
	MAKE="$(MAKE)" CC="$(CC)" CXX="$(CXX)" tests/c/installed.sh
