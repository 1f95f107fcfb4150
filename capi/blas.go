package main

// #include "private.h"
import "C"

import (
	"slices"
	"unsafe"

	"dopt/internal/linalg/dense"
)

//export doptgoSetBLAS
func doptgoSetBLAS(message **C.dopt_messages, blas *C.dopt_blas) C.dopt_status {
	return serve(message, func() error {
		if blas == nil {
			dense.Use(dense.Gonum{})
			return nil
		}
		a := &arguments{}
		var c cBLAS = read(a, "blas", blas)
		if c.integer_bytes != 4 && c.integer_bytes != 8 {
			a.refuse("blas->integer_bytes is %d, but must be 4 or 8", c.integer_bytes)
		}
		if i := slices.Index([]unsafe.Pointer{c.dgemm, c.dsyrk, c.dtrsm, c.dgemv, c.dtrsv, c.dpotrf, c.dsyevd}, nil); i >= 0 {
			a.refuse("blas->%s is NULL, but all seven routines are needed", []string{"dgemm", "dsyrk", "dtrsm", "dgemv", "dtrsv", "dpotrf", "dsyevd"}[i])
		}
		if a.err != nil {
			return a.err
		}
		name := "host"
		if c.name != nil {
			name = C.GoString(c.name)
		}
		host := dense.NewHost(name, dense.Routines{
			Dgemm: uintptr(c.dgemm), Dsyrk: uintptr(c.dsyrk), Dtrsm: uintptr(c.dtrsm), Dgemv: uintptr(c.dgemv),
			Dtrsv: uintptr(c.dtrsv), Dpotrf: uintptr(c.dpotrf), Dsyevd: uintptr(c.dsyevd),
		})
		if host.IntegerBytes() != int(c.integer_bytes) {
			return badInput("blas->integer_bytes is %d, but its dpotrf has integers of %d bytes", c.integer_bytes, host.IntegerBytes())
		}
		dense.Use(host)
		return nil
	})
}

//export doptgoLoadBLAS
func doptgoLoadBLAS(message **C.dopt_messages, path *C.char) C.dopt_status {
	return serve(message, func() error {
		if path == nil || *path == 0 {
			return badInput("path is NULL or empty, but must name a shared library with BLAS and LAPACK")
		}
		backend, err := dense.Load(C.GoString(path))
		if err != nil {
			return badInput("%v", err)
		}
		dense.Use(backend)
		return nil
	})
}
