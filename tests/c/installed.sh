#!/bin/sh
# Installs into a scratch folder and uses the result as a user would. Run by `make test-c`.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
prefix=$scratch/prefix
warnings="-Wall -Wextra -pedantic -Werror"

# Shows a command's output only if it fails.
quietly() { "$@" >"$scratch/log" 2>&1 || { cat "$scratch/log"; echo "failed: $*"; exit 1; }; }
have() { command -v "$1" >/dev/null || { echo "skipped: the builds through $1, which is not installed"; false; }; }
names() { awk 'NF == 3 && $3 !~ /^dopt_private_/ { print $3 }' | LC_ALL=C sort; }
if [ "$(uname -s)" = Darwin ]; then
  links_shared() { otool -L "$1" | grep -q '@rpath/libdopt\.0\.dylib'; }
  shared_symbols() { nm -gU "$1/libdopt.dylib" | sed 's/ _/ /'; }
  static_symbols() { nm -gU "$1/libdopt.a" | sed -n 's/ _dopt_/ dopt_/p'; } # Go's own names stay global there
else
  links_shared() { readelf -d "$1" | grep -q 'NEEDED.*\[libdopt\.so\.0\]'; }
  shared_symbols() { nm -D --defined-only "$1/libdopt.so"; }
  static_symbols() { nm -g --defined-only "$1/libdopt.a"; }
fi

# run PROGRAM KIND: it must be linked that way, and pass its own checks.
run() {
  if links_shared "$1"; then linked=shared; else linked=static; fi
  quietly test "$linked" = "$2"
  quietly "$1"
  echo "ok: ${1#"$scratch"/} ($2)"
}

# A staged install, moved to its prefix as a package manager would.
quietly "$MAKE" install DESTDIR="$scratch/stage" PREFIX="$prefix" LIBDIR="$prefix/lib"
quietly test ! -e "$prefix"
mv "$scratch/stage$prefix" "$prefix"

shared_symbols "$prefix/lib" | names | diff tests/c/symbols.txt -
static_symbols "$prefix/lib" | names | diff tests/c/symbols.txt -
grep -oE 'dopt_[a-z_]+\(' "$prefix/include/dopt.h" | tr -d '(' | LC_ALL=C sort -u | diff tests/c/symbols.txt -
quietly "$prefix/bin/dopt" check tests/fixtures/qp_dense/problem.npz

csdp=yes
if ! echo '#include <csdp/declarations.h>' | $CC -E - >/dev/null 2>&1; then
  csdp=
  echo "skipped: examples/c, which needs CSDP (Debian's libsdp-dev)"
fi

# The manual's first program, by its own compile line.
sed -n '/^```c$/,/^```$/p' docs/c.md | grep -v '^```' >"$scratch/disc.c"
compile=$(grep '^cc disc.c' docs/c.md | sed 's/$HOME\/.local/$prefix/g; s/^cc/$CC/')
(cd "$scratch" && quietly eval "$compile")
quietly grep -qxF "$("$scratch/disc")" docs/c.md

if have pkg-config; then
  export PKG_CONFIG_PATH="$prefix/lib/pkgconfig"
  quietly test "dopt $(pkg-config --modversion dopt)" = "$("$prefix/bin/dopt" version)"
  for kind in shared static; do
    if [ $kind = shared ]; then package=dopt; else package=dopt-static; fi
    flags="$warnings $(pkg-config --cflags --libs $package) -Wl,-rpath,$prefix/lib"
    quietly $CC -std=c99 "$scratch/disc.c" $flags -o "$scratch/manual"
    run "$scratch/manual" $kind
    quietly grep -qxF "$("$scratch/manual")" docs/c.md
    quietly $CXX -std=c++11 examples/cpp/fit.cpp $flags -o "$scratch/fit"
    run "$scratch/fit" $kind
    if [ $csdp ]; then
      quietly $CC -std=c99 examples/c/maxcut.c $flags -lsdp -lm -o "$scratch/maxcut"
      run "$scratch/maxcut" $kind
    fi
  done
  quietly $CC -std=c99 -O2 tests/c/*.c $(pkg-config --cflags --libs dopt) -Wl,-rpath,"$prefix/lib" \
    -pthread -ldl -lm -o "$scratch/tests"
  "$scratch/tests" $(dirname tests/fixtures/*/problem.npz)
fi

if have cmake; then
  mv "$prefix" "$scratch/moved here"
  for example in cpp/fit ${csdp:+c/maxcut}; do
    build=$scratch/cmake/${example%/*}
    quietly cmake -S "examples/${example%/*}" -B "$build" -DCMAKE_PREFIX_PATH="$scratch/moved here"
    quietly cmake --build "$build"
    run "$scratch/cmake/$example" shared
    run "$scratch/cmake/${example}_static" static
  done
fi
