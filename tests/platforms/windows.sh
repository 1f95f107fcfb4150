#!/bin/sh
# Builds the DLL with MinGW, and runs the C tests and some of Go's under Wine. Run by `make test-windows`.
# With DLL set, that file is tested instead, such as the one from a wheel.
set -eu
build=$PWD/build/windows
export CC=x86_64-w64-mingw32-gcc GOOS=windows GOARCH=amd64 CGO_ENABLED=1
export WINEPREFIX="$build/wine" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml=" WINEPATH="$build/blas/scipy_openblas32/lib"
mkdir -p "$build"

if [ -n "${DLL:-}" ]; then
  cp "$DLL" "$build/libdopt.dll"
else
  $GO build -trimpath -buildvcs=false -buildmode=c-shared -o "$build/libdopt.dll" ./capi
fi
x86_64-w64-mingw32-objdump -p "$build/libdopt.dll" >"$build/tables"
if grep 'DLL Name' "$build/tables" | grep -viE 'kernel32|msvcrt|api-ms-win-crt'; then
  echo "failed: the DLL needs these, which Windows does not have"
  exit 1
fi
grep -oE ' dopt_[a-z_]+$' "$build/tables" | tr -d ' ' | grep -v ^dopt_private_ | LC_ALL=C sort | diff tests/c/symbols.txt -

[ -d "$build/blas" ] ||
  "$PYTHON" -m pip install --quiet --platform win_amd64 --only-binary :all: --target "$build/blas" scipy-openblas32

# Only this prefix's server is stopped.
trap 'wineserver --kill || true' EXIT
[ -d "$WINEPREFIX" ] || wineboot --init
random=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
[ -e "$random" ] || $CC -shared tests/platforms/random_for_wine.c -o "$random"

$CC -std=c99 -O2 -Wall -Wextra -Werror -Iinclude tests/c/*.c "$build/libdopt.dll" -static -pthread -o "$build/tests.exe"
wine "$build/tests.exe" $(dirname tests/fixtures/*/problem.npz) >"$build/log" || echo failed >>"$build/log"
cat "$build/log"
if grep -qE '^(skipped|failed)' "$build/log"; then exit 1; fi
$GO test -trimpath -exec wine ./internal/host/... ./internal/linalg/dense ./internal/linalg/simd
