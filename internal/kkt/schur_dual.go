package kkt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/matrix"
)

// dualSchur eliminates the variables, and leaves D + TA·H⁻¹·AᵀTᵀ on the other rows. It suits
// problems in standard form. H is block diagonal: a variable has its curvature from a
// diagonal P, from its bounds, or from a matrix cone that holds it alone. The variables
// with none are the border.
type dualSchur struct {
	*Sequence
	cones []matrixVariable
	// others is the split without those cones, which are its last.
	others     geometry.Split
	rows, dims int     // of A and of T, in others
	bounds     []int32 // the nonnegative rows that bound one variable
	kept       []int32 // the axes that do not
	subset     matrix.Subset
	role       []role
	free       []int32
	// The columns of A on the rows of the Schur complement.
	ptr         []int
	idx         []int32
	val         []float64
	inverse     []float64 // of H, for the curved variables
	before      gram      // the Schur complement before T is applied, unless T is made of axes
	x, y, mixed []float64
}

type role int8

const (
	freeVariable role = iota
	curvedVariable
	coneVariable
)

// schurRows returns the order of the Schur complement before T is applied, and after.
func (f *dualSchur) schurRows() (before, after int) {
	return f.rows - len(f.bounds), f.dims - len(f.bounds)
}

// eachRow visits the rows of A in the Schur complement, with their places in it.
func (f *dualSchur) eachRow(visit func(i, place int)) {
	for place, i := range f.kept {
		visit(int(i), place)
	}
	for i := f.axes; i < f.rows; i++ {
		visit(i, i-len(f.bounds))
	}
}

// classify finds the role of each variable and row.
func (f *dualSchur) classify() {
	s := f.whole
	a, g := s.A, s.Split
	f.role, f.rows, f.dims = make([]role, a.N), a.M, g.Len()
	for _, b := range slices.Backward(g.Blocks) {
		cone, ok := f.claim(b)
		if !ok {
			break
		}
		f.cones, f.rows, f.dims = append(f.cones, cone), b.Offset, b.First
	}
	f.bounds, f.kept = f.arena.Indices(f.axes)[:0], f.arena.Indices(f.axes)[:0]
	for i := range f.axes {
		if idx, _ := a.Row(i); i >= f.equalities && len(idx) == 1 && f.role[idx[0]] != coneVariable {
			f.bounds, f.role[idx[0]] = append(f.bounds, int32(i)), curvedVariable
		} else {
			f.kept = append(f.kept, int32(i))
		}
	}
	for j, r := range f.role {
		if r == freeVariable && s.curvature(j) > 0 {
			f.role[j] = curvedVariable
		} else if r == freeVariable {
			f.free = append(f.free, int32(j))
		}
	}
}

func (f *dualSchur) plan(most float64) (flops, bytes float64) {
	s := f.whole
	if s.P != nil && s.P.Coupled != nil {
		return math.Inf(1), 0
	}
	if f.role == nil {
		f.classify()
	}
	before, order := f.schurRows()
	square := float64(order) * float64(order)
	flops, bytes = saddleCost(order, len(f.free), len(f.free))
	flops, bytes = flops+20*callCost, bytes+8*square+8*gramPanel*float64(order)
	if f.rows > f.axes {
		each := scalarCost * float64(len(s.Split.Idx)+f.dims)
		for _, b := range s.Split.Blocks[:len(s.Split.Blocks)-len(f.cones)] {
			each += b.Basis.Flops(b.Active) + 2*callCost
		}
		flops, bytes = flops+2*each*float64(order), bytes+16*square
	}
	if flops >= most {
		return math.Inf(1), 0
	}
	if f.ptr == nil {
		f.transpose()
	}
	for j, r := range f.role {
		stored := f.ptr[j+1] - f.ptr[j]
		flops += 8 * float64(stored)
		if r == curvedVariable {
			outer, _ := outerCost(stored, before)
			flops += outer + 4*scalarCost*float64(stored)
		}
	}
	counts := make([]int, before)
	for k := range f.cones {
		moreFlops, moreBytes := f.cones[k].plan(f, counts)
		flops, bytes = flops+moreFlops, bytes+moreBytes
	}
	return flops, bytes
}

// transpose stores the columns. That takes about as much memory as A itself.
func (f *dualSchur) transpose() {
	a := f.whole.A
	f.ptr = f.arena.Offsets(a.N + 2)
	f.eachRow(func(i, _ int) { a.Each(i, func(j int, _ float64) { f.ptr[j+2]++ }) })
	for j := range a.N {
		f.ptr[j+2] += f.ptr[j+1]
	}
	f.idx, f.val = f.arena.Indices(f.ptr[a.N+1]), f.arena.Get(f.ptr[a.N+1])
	f.eachRow(func(i, place int) {
		a.Each(i, func(j int, value float64) {
			f.idx[f.ptr[j+1]], f.val[f.ptr[j+1]] = int32(place), value
			f.ptr[j+1]++
		})
	})
}

func (f *dualSchur) prepare(env Env) (order, border int) {
	a := f.whole.A
	before, order := f.schurRows()
	places := memory.Records[int](&f.arena, before)
	for k := range f.cones {
		f.cones[k].prepare(places, &f.arena)
	}
	keep := f.arena.Flags(a.M)
	clear(keep)
	f.eachRow(func(i, _ int) { keep[i] = true })
	f.subset = a.Select(keep, &f.arena)
	f.inverse, f.x, f.y, f.mixed = f.arena.Zeros(a.N), f.arena.Get(a.N), f.arena.Zeros(a.M), f.arena.Zeros(f.dims)
	if f.rows > f.axes {
		f.before = gram{n: before, sign: 1, backend: env.Backend, arena: &f.arena, q: f.arena.Get(before * before)}
	}
	return order, len(f.free)
}

func (f *dualSchur) column(j int) vector {
	return vector{f.idx[f.ptr[j]:f.ptr[j+1]], f.val[f.ptr[j]:f.ptr[j+1]], 1}
}

func (f *dualSchur) assemble(delta float64, env Env) {
	s, sum := f.whole, &f.gram
	g := s.Split
	o := &f.others
	o.Ptr, o.Idx, o.Val, o.D = g.Ptr, g.Idx, g.Val, g.D[:f.dims]
	o.Deflations, o.Blocks = g.Deflations, g.Blocks[:len(g.Blocks)-len(f.cones)]
	if f.rows > f.axes {
		sum = &f.before
		clear(sum.q)
	}
	for j := range f.x {
		f.x[j] = s.curvature(j) + delta
	}
	for _, r := range f.bounds {
		idx, val := s.A.Row(int(r))
		f.x[idx[0]] += val[0] * val[0] / g.D[r]
	}
	for j, r := range f.role {
		if r == curvedVariable {
			f.inverse[j] = 1 / f.x[j]
			sum.add(f.column(j), f.inverse[j])
		}
	}
	sum.flush()
	for k := range f.cones {
		if !env.Stopped() {
			f.cones[k].addTo(sum, env)
		}
	}
	if f.rows > f.axes {
		f.applySplit()
	}
	n := f.gram.n
	for place, r := range f.kept {
		f.gram.q[place*n+place] += g.D[r]
	}
	for r := f.axes; r < f.dims; r++ {
		f.gram.q[(r-len(f.bounds))*(n+1)] += g.D[r]
	}
}

// in sets dst = T·src on the rows of the Schur complement.
func (f *dualSchur) in(dst, src []float64) {
	copy(f.y[f.axes:f.rows], src[copy(dst, src[:len(f.kept)]):])
	if f.rows > f.axes {
		f.others.In(f.mixed, f.y)
		copy(dst[len(f.kept):], f.mixed[f.axes:])
	}
}

// applySplit sets the Schur complement to T·before·Tᵀ.
func (f *dualSchur) applySplit() {
	m, n := f.schurRows()
	half, row := memory.Get(m*n), memory.Get(m)
	defer memory.Put(half, row)
	for i := range m {
		for j := range m {
			row[j] = f.before.q[min(i, j)*m+max(i, j)]
		}
		f.in(half[i*n:(i+1)*n], row)
	}
	for j := range n {
		for i := range m {
			row[i] = half[i*n+j]
		}
		f.in(f.gram.q[j*n:(j+1)*n], row)
	}
}

func (f *dualSchur) borderRow(dst []float64, k int) {
	before, _ := f.schurRows()
	column := memory.Zeros(before)
	defer memory.Put(column)
	f.column(int(f.free[k])).addTo(column, 1)
	f.in(dst, column)
}

func (f *dualSchur) solve(z []float64, env Env) {
	a, d := f.whole.A, f.whole.d
	force, g := z[:a.N], z[a.N:]
	_, order := f.schurRows()
	work := memory.Get(order + len(f.free))
	defer memory.Put(work)
	lambda, border := work[:order], work[order:]

	// First the variables move as if the other rows had no multipliers.
	for _, r := range f.bounds {
		idx, val := a.Row(int(r))
		force[idx[0]] += val[0] * g[r] / d[r]
	}
	floats.MulTo(f.x, force, f.inverse)
	for k := range f.cones {
		f.cones[k].move(f.x, force, g)
	}
	a.Products(f.y, nil, f.x, nil, f.subset, env.Workers)
	f.others.In(f.mixed, f.y)
	for place, r := range f.kept {
		lambda[place] = f.mixed[r] - g[r]
	}
	floats.SubTo(lambda[len(f.kept):], f.mixed[f.axes:], g[f.axes:f.dims])
	for k, j := range f.free {
		border[k] = force[j]
	}

	f.solveSaddle(lambda, border, env)

	for place, r := range f.kept {
		g[r] = lambda[place]
	}
	copy(g[f.axes:f.dims], lambda[len(f.kept):])
	f.others.Out(f.y, g[:f.dims])
	a.Products(nil, f.x, nil, f.y, f.subset, env.Workers)
	floats.Sub(force, f.x)
	floats.MulTo(f.x, force, f.inverse)
	for k := range f.cones {
		f.cones[k].move(f.x, force, g)
		f.cones[k].multipliers(g)
	}
	for _, r := range f.bounds {
		idx, val := a.Row(int(r))
		g[r] = (val[0]*f.x[idx[0]] - g[r]) / d[r]
	}
	for k, j := range f.free {
		f.x[j] = -border[k]
	}
	copy(force, f.x)
}
