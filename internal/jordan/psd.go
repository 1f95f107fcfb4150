package jordan

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// PSD is the scaling of a matrix cone: the congruence by G with G·S·Gᵀ = G⁻ᵀ·Y·G⁻¹ = Λ,
// a diagonal matrix. It takes one Cholesky factorisation and one eigendecomposition.
type PSD struct {
	weight        float64 // of the barrier
	forward, dual geometry.Congruence
	values        []float64 // Λ
}

// NewPSD returns the scaling for matrices of order n, whose barrier has the given weight.
func NewPSD(n int, weight float64, backend dense.Backend, arena *memory.Arena) *PSD {
	return &PSD{
		weight:  weight,
		forward: geometry.Congruence{Order: n, F: arena.Get(n * n), Backend: backend},
		dual:    geometry.Congruence{Order: n, F: arena.Get(n * n), Backend: backend},
		values:  arena.Get(n),
	}
}

// Degree implements conic.Scaling.
func (k *PSD) Degree() float64 { return k.weight * float64(len(k.values)) }

// Unit implements conic.Scaling.
func (k *PSD) Unit(e []float64) {
	clear(e)
	for i, at, n := 0, 0, len(k.values); i < n; i, at = i+1, at+n-i {
		e[at] = math.Sqrt(k.weight)
	}
}

// Scale implements conic.Scaling. With S = UᵀU and U·Y·Uᵀ = Vᵀ·Λ²·V, it takes
// G = Λ^½·V·U⁻ᵀ, so that G⁻ᵀ = Λ^−½·V·U.
func (k *PSD) Scale(s, y, point []float64, g *geometry.Split) bool {
	n, be := len(k.values), k.forward.Backend
	u, v, other := memory.Get(n*n), k.forward.F, k.dual.F
	defer memory.Put(u)
	geometry.Unpack(u, s, n)
	if !be.Dpotrf(blas.Upper, n, u, n) {
		return false
	}
	for i := range n {
		clear(u[i*n : i*n+i])
	}
	geometry.Unpack(v, y, n)
	// By strips, the products skip most of U's zeros.
	strip := max(32, (n/4+7)&^7)
	for lo := 0; lo < n; lo += strip {
		be.Dgemm(blas.NoTrans, blas.NoTrans, min(strip, n-lo), n, n-lo, 1, u[lo*n+lo:], n, v[lo*n:], n, 0, other[lo*n:], n)
	}
	for lo := 0; lo < n; lo += strip {
		be.Dgemm(blas.NoTrans, blas.Trans, n, min(strip, n-lo), n-lo, 1, other[lo:], n, u[lo*n+lo:], n, 0, v[lo:], n)
	}
	if !be.Eigen(n, v, k.values) || !(k.values[0] > 0) {
		return false
	}
	for lo := 0; lo < n; lo += strip {
		hi := min(lo+strip, n)
		be.Dgemm(blas.NoTrans, blas.NoTrans, n, hi-lo, hi, 1, v, n, u[lo:], n, 0, other[lo:], n)
	}
	be.Dtrsm(blas.Right, blas.Upper, blas.Trans, blas.NonUnit, n, n, 1, u, n, v, n)
	clear(point)
	for i, at := 0, 0; i < n; i, at = i+1, at+n-i {
		k.values[i] = math.Sqrt(k.values[i])
		point[at] = k.values[i]
		root := math.Sqrt(k.values[i])
		floats.Scale(root, v[i*n:(i+1)*n])
		floats.Scale(1/root, other[i*n:(i+1)*n])
	}
	k.forward.Dual = &k.dual
	g.Transform(&k.forward)
	return true
}

// Aim implements conic.Scaling. It solves Λ∘aim = μI − weight·ds∘dy, where a∘b = (ab + ba)/2.
func (k *PSD) Aim(aim []float64, mu, weight float64, ds, dy []float64) {
	n := len(k.values)
	if weight == 0 {
		clear(aim)
	} else {
		work := memory.Get(3 * n * n)
		left, right, product := work[:n*n], work[n*n:2*n*n], work[2*n*n:]
		geometry.Unpack(left, ds, n)
		geometry.Unpack(right, dy, n)
		k.forward.Backend.Dgemm(blas.NoTrans, blas.NoTrans, n, n, n, -weight*math.Sqrt2, left, n, right, n, 0, product, n)
		geometry.PackSum(aim, product, n)
		memory.Put(work)
	}
	for i, own := range k.values {
		aim[0] += 2 * k.weight * mu
		for j, value := range k.values[i:] {
			aim[j] /= own + value
		}
		aim = aim[n-i:]
	}
}

// MaxStep implements conic.Scaling.
func (k *PSD) MaxStep(ds, dy []float64, limit float64) float64 {
	return k.maxStep(dy, k.maxStep(ds, limit))
}

// maxStep is MaxStep for one side. Most blocks allow the whole step, and for the others
// Lanczos's method nearly finds it. A Cholesky factorisation confirms either, far sooner
// than the eigenvalues would.
func (k *PSD) maxStep(d []float64, limit float64) float64 {
	n, be := len(k.values), k.forward.Backend
	work := memory.Get(2*n*n + n)
	defer memory.Put(work)
	relative, trial, roots := work[:n*n], work[n*n:2*n*n], work[2*n*n:]
	geometry.Unpack(relative, d, n)
	for i, value := range k.values {
		roots[i] = 1 / math.Sqrt(value)
	}
	for i, root := range roots {
		row := relative[i*n : (i+1)*n]
		simd.Mul(row, roots)
		floats.Scale(root, row)
	}
	allows := func(t float64) bool {
		copy(trial, relative)
		for i := range n {
			trial[i*n+i] += 1 / t
		}
		return be.Dpotrf(blas.Upper, n, trial, n)
	}
	if allows(limit) {
		return limit
	}
	estimate := (1 - tolerance.StepResolution/2) / max(1/limit, -leastRitzValue(relative, n, trial))
	if allows(estimate) {
		return estimate
	}
	if !be.Eigenvalues(n, relative, roots) {
		return 0
	}
	return 1 / max(1/limit, -roots[0])
}

// Unscale implements conic.Scaling.
func (k *PSD) Unscale(dst, ds []float64) { k.dual.Out(dst, ds, 0) }
