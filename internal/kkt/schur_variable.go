package kkt

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/tolerance"
)

// matrixVariable is a matrix cone whose rows of A each hold a variable of their own, with a
// P that is a multiple p of the identity in the cone's coordinates. With S the dual of its
// congruence, the variables' Hessian has the inverse Sᵀ·(I + p·SSᵀ)⁻¹·S.
type matrixVariable struct {
	geometry.Block
	cols      []int32
	inverses  []float64 // of the entries of A
	curvature float64
	matrices  constraintMatrices
	// If p > 0, the congruence eigen diagonalises SSᵀ, whole is eigen after S, and roots
	// holds the diagonal of (I + p·SSᵀ)^−½ in those coordinates.
	eigen, whole  geometry.Congruence
	values, roots []float64
	scaled, work  []float64
}

// claim returns a block as a matrix variable, if it is one, and marks its variables.
func (f *dualSchur) claim(b geometry.Block) (v matrixVariable, ok bool) {
	s := f.whole
	v = matrixVariable{Block: b, cols: f.arena.Indices(b.Active)[:0], inverses: f.arena.Get(b.Active)[:0]}
	for at := range b.Active {
		idx, val := s.A.Row(b.Offset + at)
		ok = len(idx) == 1 && f.role[idx[0]] == freeVariable
		if ok {
			curvature := s.curvature(int(idx[0])) / (val[0] * val[0])
			if at == 0 {
				v.curvature = curvature
			}
			ok = math.Abs(curvature-v.curvature) <= tolerance.EqualCurvature*v.curvature
		}
		if !ok {
			for _, j := range v.cols {
				f.role[j] = freeVariable
			}
			return v, false
		}
		f.role[idx[0]] = coneVariable
		v.cols, v.inverses = append(v.cols, idx[0]), append(v.inverses, 1/val[0])
	}
	return v, true
}

// plan is that of the cone's constraint matrices, which are the other rows' parts on its variables.
func (v *matrixVariable) plan(f *dualSchur, counts []int) (flops, bytes float64) {
	v.matrices.order = congruence(v.Block).Order
	v.matrices.each = func(visit func(packed, j int, value float64)) {
		for at, j := range v.cols {
			column := f.column(int(j))
			for p, place := range column.idx {
				visit(at, int(place), column.val[p]*v.inverses[at])
			}
		}
	}
	flops, bytes = v.matrices.plan(counts, v.curvature > 0)
	return flops + 12*v.Basis.Flops(v.Active), bytes
}

func (v *matrixVariable) prepare(places []int, arena *memory.Arena) {
	v.matrices.prepare(places, arena)
	v.scaled, v.work = arena.Get(v.Active), arena.Get(v.Active)
	if v.curvature > 0 {
		c := congruence(v.Block)
		v.eigen = geometry.Congruence{Order: c.Order, F: arena.Get(len(c.F)), Backend: c.Backend}
		v.whole = geometry.Congruence{Order: c.Order, F: arena.Get(len(c.F)), Backend: c.Backend}
		v.values, v.roots = arena.Get(c.Order), arena.Get(v.Active)
	}
}

// addTo adds the cone's part of the Schur complement.
func (v *matrixVariable) addTo(g *gram, env Env) {
	dual := congruence(v.Block).Dual
	if v.curvature == 0 {
		v.matrices.addTo(g, dual, nil, env)
		return
	}
	n := dual.Order
	env.Backend.Dgemm(blas.NoTrans, blas.Trans, n, n, n, 1, dual.F, n, dual.F, n, 0, v.eigen.F, n)
	if !env.Backend.Eigen(n, v.eigen.F, v.values) {
		v.values[0] = math.NaN() // which the caller meets in its step
	}
	env.Backend.Dgemm(blas.NoTrans, blas.NoTrans, n, n, n, 1, v.eigen.F, n, dual.F, n, 0, v.whole.F, n)
	v.roots = v.roots[:0]
	for i, own := range v.values {
		for _, other := range v.values[i:] {
			v.roots = append(v.roots, 1/math.Sqrt(1+v.curvature*math.Abs(own*other)))
		}
	}
	v.matrices.addTo(g, &v.whole, v.roots, env)
}

// move sets the cone's variables in x from the force on them and its part of g.
func (v *matrixVariable) move(x, force, g []float64) {
	dual := congruence(v.Block).Dual
	for at, j := range v.cols {
		v.scaled[at] = force[j] * v.inverses[at]
	}
	dual.In(v.scaled, v.scaled, 0)
	floats.Add(v.scaled, g[v.First:v.First+v.Active])
	if v.curvature > 0 {
		v.eigen.In(v.scaled, v.scaled, 0)
		floats.Mul(v.scaled, v.roots)
		floats.Mul(v.scaled, v.roots)
		v.eigen.Out(v.scaled, v.scaled, 0)
	}
	dual.Out(v.work, v.scaled, 0)
	for at, j := range v.cols {
		x[j] = v.work[at] * v.inverses[at]
	}
}

// multipliers replaces the cone's part of g by its multipliers after the last move.
func (v *matrixVariable) multipliers(g []float64) {
	own := g[v.First : v.First+v.Active]
	floats.SubTo(own, v.scaled, own)
}
