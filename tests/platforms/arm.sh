#!/bin/sh
# Runs Go's tests of the kernels, and the aarch64 wheel with Debian's Python for ARM, under qemu. Run by `make test-arm`.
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

[ -e "$root/usr/bin/python3" ] || unpack_python
python="qemu-aarch64 -L $root $root/usr/bin/python3"
version=$($python -c 'import sys; print("%d.%d" % sys.version_info[:2])')

install() {
  "$PYTHON" -m pip install --quiet --python-version "$version" --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 "$@"
}
wheel=$(echo dist/*-py3-none-*manylinux_2_17_aarch64*.whl)
[ -d "$build/site" ] || install --target "$build/site" "$wheel" pytest hypothesis mpmath
install --target "$build/site" --upgrade --no-deps "$wheel"

GOARCH=arm64 CGO_ENABLED=0 $GO test -trimpath -exec qemu-aarch64 ${GO_TESTS:-./internal/linalg/simd ./internal/host/...}
cd bindings/python/tests
PYTHONPATH=$build/site $python -m pytest -q -p no:cacheprovider -o pythonpath= ${PYTHON_TESTS:-test_known_answers.py test_solve.py}
