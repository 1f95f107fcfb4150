package derivative

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// QP receives the reduced QP, as core.ReducedQP describes it.
type QP struct{ Quadratic, Linear, E, F, C, H []float64 }

// WriteQP writes the parts of dst that are not nil.
func (r *Reduced) WriteQP(dst QP, env kkt.Env) error {
	stated, split := r.Stated(), r.At.Split
	m, n := stated.M, stated.N
	p := floats.Count(func(d float64) bool { return d == 0 }, split.D)
	if err := fault.First(model.CheckOutput("Q", dst.Quadratic, n*n), model.CheckOutput("q", dst.Linear, n), model.CheckOutput("E", dst.E, p*n),
		model.CheckOutput("f", dst.F, p), model.CheckOutput("C", dst.C, p*m), model.CheckOutput("H", dst.H, m*m)); err != nil {
		return err
	}
	var arena memory.Arena
	defer arena.Release()
	const panel = 64
	if err := memory.Check("writing the reduced QP", 8*panel*float64(m+n), env.MemoryLimit); err != nil {
		return err
	}
	// Curved rows t√w, and their images under Aᵀ, gather in panels for SYRK.
	curved, images, filled := arena.Get(panel*m), arena.Get(panel*n), 0
	flush := func() {
		if dst.H != nil && m > 0 {
			env.Backend.Dsyrk(blas.Upper, blas.Trans, m, filled, -1, curved, m, 1, dst.H, m)
		}
		if dst.Quadratic != nil {
			env.Backend.Dsyrk(blas.Upper, blas.Trans, n, filled, 1, images, n, 1, dst.Quadratic, n)
		}
		filled = 0
	}
	clear(dst.H)
	writeP(dst.Quadratic, stated)
	copy(dst.Linear, stated.C)
	unit, inner, pinned := arena.Zeros(split.Len()), arena.Get(r.M), 0
	for row, d := range split.D {
		if d == 0 && dst.C == nil && dst.E == nil && dst.F == nil || d > 0 && dst.H == nil && dst.Quadratic == nil && dst.Linear == nil {
			continue
		}
		t, image := curved[filled*m:][:m], images[filled*n:][:n]
		unit[row] = 1
		split.Out(inner, unit)
		unit[row] = 0
		floats.Scale(1/r.Cost, floats.MulTo(inner, inner, r.Row))
		copy(t, r.LeaveChange(model.Point{Y: inner}, model.Forcing{}).Y)
		if d > 0 {
			// A transform may scale the objective, which shows in the product of s and y.
			entered := r.EnterForcing(model.Forcing{Primal: t}).Primal
			floats.Scale(math.Sqrt(r.Cost*floats.Dot(entered, inner)/floats.Dot(t, t)/d), t)
		} else {
			floats.Scale(1/floats.Norm(t, 2), t)
		}
		stated.A.Products(nil, image, nil, t, stated.A.All, 1)
		if d == 0 {
			writeRow(dst.C, pinned, t)
			writeRow(dst.E, pinned, image)
			writeRow(dst.F, pinned, []float64{floats.Dot(t, stated.B)})
			pinned++
			continue
		}
		// The curvature acts on s − s*, and H*s* = 0, so on b − Ax.
		if dst.Linear != nil {
			floats.AddScaled(dst.Linear, -floats.Dot(t, stated.B), image)
		}
		filled++
		if filled == panel {
			flush()
		}
	}
	flush()
	mirror(dst.H, m)
	mirror(dst.Quadratic, n)
	return nil
}

func writeRow(dst []float64, row int, values []float64) {
	if dst != nil {
		copy(dst[row*len(values):], values)
	}
}

// writeP sets the upper triangle of dst, if it is not nil, to that of P.
func writeP(dst []float64, p *model.Problem) {
	clear(dst)
	if dst == nil || p.P == nil {
		return
	}
	for j, value := range p.P.Diagonal {
		dst[j*p.N+j] = value
	}
	p.P.EachOff(func(i, j int, value float64) { dst[min(i, j)*p.N+max(i, j)] += value })
}

// mirror copies the upper triangle of a matrix, if it is not nil, to the lower.
func mirror(a []float64, n int) {
	for i := 0; a != nil && i < n; i++ {
		for j := range i {
			a[i*n+j] = a[j*n+i]
		}
	}
}
