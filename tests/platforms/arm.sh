#!/bin/sh
# Runs tests for aarch64 under qemu. Run by `make test-arm`. The arguments choose among the parts:
#   go      Go's tests of the vector kernels and of the solvers that lean on them
#   python  the wheel in dist/, in Debian's Python for ARM
set -eu
build=$PWD/build/arm
root=$build/root

# apt gets folders of its own, so that the machine's packages and architectures stay as they are.
unpack_python() {
  mkdir -p "$build/apt/lists/partial" "$build/apt/archives/partial"
  : >"$build/apt/status"
  set -- -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" \
    -o Dir::State="$build/apt" -o Dir::State::status="$build/apt/status" -o Dir::Cache="$build/apt"
  apt-get "$@" update
  apt-get "$@" install -y --download-only --no-install-recommends python3 libstdc++6
  for package in "$build"/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$root"
  done
  rm -r "$build/apt"
}

install() {
  "$PYTHON" -m pip install --quiet --no-compile --python-version "$version" --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 "$@"
}

test_go() {
  GOARCH=arm64 CGO_ENABLED=0 $GO test -trimpath -exec qemu-aarch64 \
    ./internal/linalg/simd ./internal/linalg/lanes ./internal/solver/activeset ./internal/solver/lockstep ./internal/host/...
}

test_python() {
  [ -e "$root/usr/bin/python3" ] || unpack_python
  python="qemu-aarch64 -L $root $root/usr/bin/python3"
  version=$($python -c 'import sys; print("%d.%d" % sys.version_info[:2])')
  wheel=$(echo dist/*-py3-none-*manylinux_2_17_aarch64*.whl)
  [ -d "$build/site" ] || install --target "$build/site" "$wheel" pytest hypothesis mpmath
  install --target "$build/site" --upgrade --no-deps "$wheel"
  cd bindings/python/tests
  # shellcheck disable=SC2086 # a list of arguments
  PYTHONPATH=$build/site $python -m pytest -q -p no:cacheprovider -o pythonpath= $PYTHON_TESTS
}

for part in "$@"; do
  ("test_$part")
done
