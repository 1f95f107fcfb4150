#!/bin/sh
# Runs tests under Wine. Run by `make test-windows`. The arguments choose among the parts:
#   c       the C tests, on a DLL built with MinGW
#   go      Go's tests of what differs on Windows
#   python  the wheel in dist/, whose DLL is built with Zig, in conda-forge's Python for Windows
set -eu
build=$PWD/build/windows
export CC=x86_64-w64-mingw32-gcc GOOS=windows GOARCH=amd64 CGO_ENABLED=1
export WINEPREFIX="$build/wine" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml="
mkdir -p "$build"

install() { "$PYTHON" -m pip install --quiet --no-compile --platform win_amd64 --python-version 3.11 --only-binary :all: "$@"; }

check_dll() {
  x86_64-w64-mingw32-objdump -p "$1" >"$build/tables"
  if grep 'DLL Name' "$build/tables" | grep -viE 'kernel32|msvcrt|api-ms-win-crt'; then
    echo "failed: the DLL needs these, which Windows does not have"
    exit 1
  fi
  grep -oE ' dopt_[a-z_]+$' "$build/tables" | tr -d ' ' | grep -v ^dopt_private_ | LC_ALL=C sort | diff tests/c/symbols.txt -
}

put_blas_on_path() {
  [ -d "$build/blas" ] || install --target "$build/blas" scipy-openblas32
  export WINEPATH="$build/blas/scipy_openblas32/lib"
}

test_c() {
  $GO build -trimpath -buildvcs=false -buildmode=c-shared -o "$build/libdopt.dll" ./capi
  check_dll "$build/libdopt.dll"
  $CC -std=c99 -O2 -Wall -Wextra -Werror -Iinclude tests/c/*.c "$build/libdopt.dll" -static -pthread -o "$build/tests.exe"
  put_blas_on_path
  # shellcheck disable=SC2046 # one argument for each folder
  wine "$build/tests.exe" $(dirname tests/fixtures/*/problem.npz) >"$build/log" || echo failed >>"$build/log"
  cat "$build/log"
  if grep -qE '^(skipped|failed)' "$build/log"; then exit 1; fi
}

test_go() {
  put_blas_on_path
  $GO test -trimpath -exec wine ./internal/host/... ./internal/linalg/dense
}

test_python() {
  # Later versions of Python ask Windows for its version in a way that Wine 8 lacks.
  [ -d "$build/python" ] || micromamba create -qy -p "$build/python" --platform win-64 -c conda-forge python=3.11
  wheel=$(echo dist/*-py3-none-win_amd64.whl)
  [ -d "$build/site" ] || install --target "$build/site" "$wheel" pytest colorama hypothesis mpmath
  install --target "$build/site" --upgrade --no-deps "$wheel"
  check_dll "$build/site/dopt/libdopt.dll"
  cd bindings/python/tests
  # NumPy needs functions that Wine 8's own C runtime lacks, and Python needs pipes for its standard streams.
  # shellcheck disable=SC2086 # a list of arguments
  : | WINEDLLOVERRIDES="$WINEDLLOVERRIDES;ucrtbase=n" WINEPATH="$build/python/Library/bin" PYTHONPATH="$build/site" \
    wine "$build/python/python.exe" -m pytest -q -p no:cacheprovider -o pythonpath= $PYTHON_TESTS 2>&1 | tee "$build/log"
  tail -n 1 "$build/log" | grep passed | grep -qvE 'failed|error'
}

# Only this prefix's server is stopped.
trap 'wineserver --kill || true' EXIT
[ -d "$WINEPREFIX" ] || wineboot --init
random=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
[ -e "$random" ] || $CC -shared tests/platforms/random_for_wine.c -o "$random"

for part in "$@"; do
  ("test_$part")
done
