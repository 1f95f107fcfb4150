package core

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
)

// Sizes holds a problem's rows and variables, the lengths of its gradients in A
// and P, and its number of cones.
type Sizes struct{ M, N, A, P, Cones int }

// Sizes returns the problem's sizes.
func (r *Reduction) Sizes() Sizes {
	if r == nil || r.data == nil {
		return Sizes{}
	}
	return Sizes{r.m, r.n, r.aPattern.Len, r.pPattern.Len, len(r.cones)}
}

// Warnings returns the warnings about the point, as Report does.
func (r *Reduction) Warnings() Warnings {
	if r == nil {
		return 0
	}
	return r.warnings
}

// Solution writes the solution to dst, and returns the optimal value. A nonlinear
// program's value is not known, and is NaN.
func (r *Reduction) Solution(dst Point) (value float64, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return 0, err
	}
	defer r.leave()
	if err := r.checkPointOutput("", dst); err != nil {
		return 0, err
	}
	copy(dst.X, r.point.X)
	copy(dst.Y, r.point.Y)
	copy(dst.S, r.point.S)
	if dst.S != nil {
		for _, i := range r.unbounded {
			dst.S[i] = math.Inf(1)
		}
	}
	if r.nonlinear {
		return math.NaN(), nil
	}
	if r.p != nil {
		px := memory.Zeros(r.n)
		defer memory.Put(px)
		r.p.AddProduct(px, r.point.X, 1)
		value = floats.Dot(px, r.point.X) / 2
	}
	return value + floats.Dot(r.c, r.point.X), nil
}

func (d *data) checkPointOutput(prefix string, dst Point) error {
	return checkOutputs(output{prefix + "x", dst.X, d.n}, output{prefix + "y", dst.Y, d.m}, output{prefix + "s", dst.S, d.m})
}

// Report describes the reduction.
func (r *Reduction) Report() (report Report, err error) {
	defer guard(&err)
	if err := r.enter(); err != nil {
		return Report{}, err
	}
	defer r.leave()
	report = Report{
		Warnings: r.warnings, KKTResidual: r.quality.kkt(), Cones: make([]Activity, len(r.cones)),
		NewtonSteps: r.steps, Resolved: r.resolved, Backend: r.env.Backend.Name(),
	}
	system, weakSet := r.ifFactored()
	if system != nil {
		report.Method, report.PrimalUnique, report.DualUnique = Method(system.Method), system.PrimalUnique, system.DualUnique
	}
	for _, d := range r.at.split.Deflations {
		next, _ := slices.BinarySearch(r.at.starts, d.First+1)
		report.Cones[next-1].Curved--
	}
	for k, weak := range weakSet.Count(r.offsets) {
		cone := &report.Cones[k]
		for _, d := range r.at.split.D[r.at.starts[k]:r.at.starts[k+1]] {
			if d == 0 {
				cone.Pinned++
			} else {
				cone.Curved++
			}
		}
		// A cone may give more curved rows than they have dimensions.
		cone.Curved = min(cone.Curved, r.cones[k].Dim()-cone.Pinned)
		cone.Free, cone.WeaklyActive = r.cones[k].Dim()-cone.Pinned-cone.Curved, weak
		report.Pinned += cone.Pinned
		report.Curved += cone.Curved
		report.Free += cone.Free
		report.WeaklyActive += weak
	}
	return report, nil
}
