#!/bin/sh
# Copies what `make c` built into place; `make install` gives the arguments.
set -eu
umask 022

absolute() {
  case $1 in
    /*) printf '%s' "$1" ;;
    "~"/*) printf '%s' "$HOME${1#"~"}" ;;
    *) printf '%s' "$PWD/$1" ;;
  esac
}

build=$1 version=$2 soname=$3 prefix=$(absolute "$4") libdir=$(absolute "$5") destdir=$6
root=$destdir$prefix lib=$destdir$libdir

case $soname in
  *.dylib) file=libdopt.$version.dylib link=libdopt.dylib static='"${libdir}/libdopt.a"' ;;
  *) file=libdopt.so.$version link=libdopt.so static='"-L${libdir}" -l:libdopt.a' ;;
esac

literal() { printf '%s' "$1" | sed 's/[\\&|]/\\&/g'; }

# fill TEMPLATE [LIBS]
fill() {
  sed -e "s|@PREFIX@|$(literal "$prefix")|" -e "s|@LIBDIR@|$(literal "$libdir")|" \
    -e "s|@VERSION@|$version|" -e "s|@SONAME@|$soname|" -e "s|@FILE@|$file|" -e "s|@LIBS@|${2-}|" \
    "packaging/$1.in"
}

mkdir -p "$root/bin" "$root/include" "$lib/pkgconfig" "$lib/cmake/dopt"
install -m 755 "$build/dopt" "$root/bin/"
install -m 644 include/dopt.h "$root/include/"
install -m 644 "$build/libdopt.a" "$lib/"
install -m 755 "$build/$soname" "$lib/$file"
ln -sf "$file" "$lib/$soname"
ln -sf "$soname" "$lib/$link"
fill dopt.pc '"-L${libdir}" -ldopt' >"$lib/pkgconfig/dopt.pc"
fill dopt.pc "$static -pthread -ldl -lm" >"$lib/pkgconfig/dopt-static.pc"
for name in dopt-config.cmake dopt-config-version.cmake; do
  fill "$name" >"$lib/cmake/dopt/$name"
done
