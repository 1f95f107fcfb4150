//go:build cgo && (unix || windows)

package dense

/*
#cgo noescape call_dgemm
#cgo nocallback call_dgemm
#cgo noescape call_dsyrk
#cgo nocallback call_dsyrk
#cgo noescape call_dtrsm
#cgo nocallback call_dtrsm
#cgo noescape call_dgemv
#cgo nocallback call_dgemv
#cgo noescape call_dtrsv
#cgo nocallback call_dtrsv
#cgo noescape call_dpotrf
#cgo nocallback call_dpotrf
#cgo noescape call_dsyevd
#cgo nocallback call_dsyevd
#include "fortran.h"
*/
import "C"

import (
	"math"
	"sync/atomic"

	"gonum.org/v1/gonum/blas"

	"dopt/internal/host/memory"
)

// Routines holds the addresses of routines with the Fortran interface.
type Routines struct{ Dgemm, Dsyrk, Dtrsm, Dgemv, Dtrsv, Dpotrf, Dsyevd uintptr }

// Host is the back end over a BLAS and LAPACK in the process. Fortran sees a
// row-major matrix as its transpose, so sides and triangles are swapped.
type Host struct {
	name     string
	routines Routines
	wide     C.int
}

// OpenBLAS has a fixed number of work buffers, at least 50, and older versions
// stop the process when more callers than that are inside at once.
const mostCallers = 24

var (
	callers atomic.Int32 // inside, or waiting for a slot
	slots   = make(chan struct{}, mostCallers)
)

// OpenBLAS hands work of a few microseconds to its threads. When a batch or the
// host keeps the cores busy, each handover then waits milliseconds for the
// scheduler. So an operation with fewer multiplications than worthThreads is cut
// into pieces below the sizes at which OpenBLAS starts to use threads.
const (
	worthThreads = 1 << 23

	serialGemm  = 1 << 18 // m·n·k
	serialSyrk  = 1 << 17 // n·n·k
	serialTrsm  = 1023    // m·n
	serialPotrf = 63      // n
)

// middling reports whether a product of sizes is above serial, but not worth threads.
func middling(serial, m, n, k int) bool {
	work := float64(m) * float64(n) * float64(k)
	return work > float64(serial) && work < worthThreads
}

func enter() {
	if callers.Add(1) > mostCallers {
		<-slots
	}
}

func leave() {
	if callers.Add(-1) >= mostCallers {
		slots <- struct{}{}
	}
}

// NewHost returns the back end over routines, none of which may be missing.
func NewHost(name string, routines Routines) *Host {
	// On a little-endian machine a 64-bit 1 is also a 32-bit 1, so this call is
	// valid at either width. A 32-bit library clears only half of info.
	one := 1.0
	h := &Host{name: name, routines: routines}
	if C.call_dpotrf(C.uintptr_t(routines.Dpotrf), 1, 'L', 1, (*C.double)(&one), 1, -1) == 0 {
		h.wide = 1
	}
	return h
}

// Name implements Backend.
func (h *Host) Name() string { return h.name }

// IntegerBytes returns the width of the library's integers.
func (h *Host) IntegerBytes() int { return 4 + 4*int(h.wide) }

// operand returns a matrix that is rows×cols after t, once it is known to fit.
func operand(t blas.Transpose, a []float64, rows, cols, ld int) *C.double {
	rows, cols = stored(t, rows, cols)
	mustHold(a, rows, cols, ld)
	return (*C.double)(&a[0])
}

func plain(a []float64, rows, cols, ld int) *C.double {
	return operand(blas.NoTrans, a, rows, cols, ld)
}

func letter(condition bool, yes, no C.char) C.char {
	if condition {
		return yes
	}
	return no
}

func same(t blas.Transpose) C.char      { return letter(t == blas.NoTrans, 'N', 'T') }
func opposite(t blas.Transpose) C.char  { return letter(t == blas.NoTrans, 'T', 'N') }
func otherTriangle(ul blas.Uplo) C.char { return letter(ul == blas.Upper, 'L', 'U') }
func diagonal(d blas.Diag) C.char       { return letter(d == blas.Unit, 'U', 'N') }

// Dgemm implements Backend.
func (h *Host) Dgemm(tA, tB blas.Transpose, m, n, k int, alpha float64, a []float64, lda int, b []float64, ldb int, beta float64, c []float64, ldc int) {
	if m == 0 || n == 0 || k == 0 {
		scale(blas.All, m, n, beta, c, ldc)
		return
	}
	if middling(serialGemm, m, n, k) {
		halveGemm(h, tA, tB, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
		return
	}
	pa, pb, pc := operand(tA, a, m, k, lda), operand(tB, b, k, n, ldb), plain(c, m, n, ldc)
	enter()
	C.call_dgemm(C.uintptr_t(h.routines.Dgemm), h.wide, same(tB), same(tA), C.int64_t(n), C.int64_t(m), C.int64_t(k),
		C.double(alpha), pb, C.int64_t(ldb), pa, C.int64_t(lda), C.double(beta), pc, C.int64_t(ldc))
	leave()
}

// Dsyrk implements Backend.
func (h *Host) Dsyrk(ul blas.Uplo, t blas.Transpose, n, k int, alpha float64, a []float64, lda int, beta float64, c []float64, ldc int) {
	if n == 0 || k == 0 {
		scale(ul, n, n, beta, c, ldc)
		return
	}
	if middling(serialSyrk/2, n, (n+1)/2, k) {
		halveSyrk(h, ul, t, n, k, alpha, a, lda, beta, c, ldc)
		return
	}
	pa, pc := operand(t, a, n, k, lda), plain(c, n, n, ldc)
	enter()
	C.call_dsyrk(C.uintptr_t(h.routines.Dsyrk), h.wide, otherTriangle(ul), opposite(t), C.int64_t(n), C.int64_t(k),
		C.double(alpha), pa, C.int64_t(lda), C.double(beta), pc, C.int64_t(ldc))
	leave()
}

// Dtrsm implements Backend.
func (h *Host) Dtrsm(side blas.Side, ul blas.Uplo, t blas.Transpose, d blas.Diag, m, n int, alpha float64, a []float64, lda int, b []float64, ldb int) {
	if m == 0 || n == 0 {
		return
	}
	size := order(side, m, n)
	if m*n > serialTrsm && middling(0, m, n, (size+1)/2) {
		halveTrsm(h, side, ul, t, d, m, n, alpha, a, lda, b, ldb)
		return
	}
	pa, pb := plain(a, size, size, lda), plain(b, m, n, ldb)
	enter()
	C.call_dtrsm(C.uintptr_t(h.routines.Dtrsm), h.wide, letter(side == blas.Left, 'R', 'L'), otherTriangle(ul), same(t), diagonal(d),
		C.int64_t(n), C.int64_t(m), C.double(alpha), pa, C.int64_t(lda), pb, C.int64_t(ldb))
	leave()
}

// Dgemv implements Backend.
func (h *Host) Dgemv(t blas.Transpose, m, n int, alpha float64, a []float64, lda int, x []float64, incX int, beta float64, y []float64, incY int) {
	outputs, inputs := stored(t, m, n)
	// A BLAS leaves y unscaled when the inner dimension is empty.
	scale(blas.All, outputs, 1, beta, y, incY)
	if m == 0 || n == 0 {
		return
	}
	pa, px, py := plain(a, m, n, lda), plain(x, inputs, 1, incX), plain(y, outputs, 1, incY)
	enter()
	C.call_dgemv(C.uintptr_t(h.routines.Dgemv), h.wide, opposite(t), C.int64_t(n), C.int64_t(m),
		C.double(alpha), pa, C.int64_t(lda), px, C.int64_t(incX), 1, py, C.int64_t(incY))
	leave()
}

// Dtrsv implements Backend.
func (h *Host) Dtrsv(ul blas.Uplo, t blas.Transpose, d blas.Diag, n int, a []float64, lda int, x []float64, incX int) {
	if n == 0 {
		return
	}
	pa, px := plain(a, n, n, lda), plain(x, n, 1, incX)
	enter()
	C.call_dtrsv(C.uintptr_t(h.routines.Dtrsv), h.wide, otherTriangle(ul), opposite(t), diagonal(d), C.int64_t(n),
		pa, C.int64_t(lda), px, C.int64_t(incX))
	leave()
}

// Dpotrf implements Backend.
func (h *Host) Dpotrf(ul blas.Uplo, n int, a []float64, lda int) bool {
	if n == 0 {
		return true
	}
	if n > serialPotrf && middling(0, n, n, n/6) {
		return halvePotrf(h, ul, n, a, lda)
	}
	pa := plain(a, n, n, lda)
	enter()
	info := C.call_dpotrf(C.uintptr_t(h.routines.Dpotrf), h.wide, otherTriangle(ul), C.int64_t(n), pa, C.int64_t(lda), 0)
	leave()
	return info == 0 && finite(a, n, lda+1)
}

// Eigen implements Backend.
func (h *Host) Eigen(n int, a, w []float64) bool { return h.dsyevd('V', n, a, w) }

// Eigenvalues implements Backend.
func (h *Host) Eigenvalues(n int, a, w []float64) bool { return h.dsyevd('N', n, a, w) }

func (h *Host) dsyevd(job C.char, n int, a, w []float64) bool {
	if n == 0 {
		return true
	}
	pa, pw := plain(a, n, n, n), plain(w, n, 1, 1)
	// With the least workspace, a small matrix gets unblocked reflectors and so no threads.
	reals, integers := 1+6*n+2*n*n, 3+5*n
	if job == 'N' && n < 200 {
		reals = 1 + 6*n // without vectors, the rest would go to blocked reflectors
	}
	if h.wide == 0 && reals > math.MaxInt32 || !finite(a, n*n, 1) {
		return false
	}
	work := memory.Get(reals + integers)
	defer memory.Put(work)
	enter()
	info := C.call_dsyevd(C.uintptr_t(h.routines.Dsyevd), h.wide, job, C.int64_t(n), pa, pw,
		(*C.double)(&work[0]), C.int64_t(reals), (*C.double)(&work[reals]), C.int64_t(integers), 0)
	leave()
	return info == 0
}
