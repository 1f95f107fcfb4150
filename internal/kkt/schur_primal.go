package kkt

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/simd"
)

// primalSchur eliminates every curved row into P + AᵀTᵀD⁻¹TA, of the order of x, with the
// equalities as its border. It suits problems in inequality form.
type primalSchur struct {
	*Sequence
	matrices []constraintMatrices // of each block
	// grams holds, for each deflation with many dense rows, the sum of their outer products
	// as a packed triangle. The rows share one D, so an iteration only scales that sum.
	grams, keptWeights []float64
	keptList           []int32   // the deflations that have one
	kept               []bool    // whether each deflation has one
	weights            []float64 // 1/(D + δ), and 0 for an equality
	merger             merger
	sum                []float64
	dy, ax             []float64
}

// rowsOf returns the rows of A that some rows of T₀ read.
func (s *operator) rowsOf(lo, hi int) []int32 { return s.Split.Idx[s.Split.Ptr[lo]:s.Split.Ptr[hi]] }

// keepsGram reports whether a deflation's sum of outer products is worth keeping.
func (f *primalSchur) keepsGram(d geometry.Deflation) bool {
	a, rows, stored := f.whole.A, len(d.F), 0
	for _, i := range f.whole.rowsOf(d.First, d.First+rows) {
		stored += a.Stored(int(i))
	}
	return rows >= 8 && 6*stored >= a.N*a.N
}

func (f *primalSchur) plan(most float64) (flops, bytes float64) {
	s := f.whole
	n, g := s.A.N, s.Split
	flops, bytes = saddleCost(n, f.equalities, f.equalities)
	square := float64(n) * float64(n)
	flops, bytes = flops+20*callCost, bytes+8*square+16*gramPanel*float64(n)
	if flops >= most {
		return math.Inf(1), 0
	}
	deflations := g.Deflations
	for r := f.equalities; r < g.Len(); r++ {
		stored := s.storedIn(r)
		if len(deflations) > 0 && deflations[0].First == r {
			d := deflations[0]
			deflations = deflations[1:]
			if f.keepsGram(d) {
				flops, bytes, r = flops+square*(8+float64(len(d.F))/10), bytes+4*square, r+len(d.F)-1
				continue
			}
		}
		outer, _ := outerCost(min(n, stored), n)
		flops += outer + 4*scalarCost*float64(min(n, stored))
	}
	counts := make([]int, n)
	f.matrices = make([]constraintMatrices, len(g.Blocks))
	for k, b := range g.Blocks {
		f.matrices[k] = constraintMatrices{order: congruence(b).Order, each: func(visit func(packed, j int, value float64)) {
			for at := range b.Active {
				s.A.Each(b.Offset+at, func(j int, value float64) { visit(at, j, value) })
			}
		}}
		moreFlops, moreBytes := f.matrices[k].plan(counts, false)
		flops, bytes = flops+moreFlops+6*b.Basis.Flops(b.Active), bytes+moreBytes
	}
	return flops, bytes
}

func congruence(b geometry.Block) *geometry.Congruence { return b.Basis.(*geometry.Congruence) }

func (f *primalSchur) prepare(env Env) (order, border int) {
	s := f.whole
	n, g := s.A.N, s.Split
	f.weights, f.sum, f.dy, f.ax = f.arena.Zeros(g.Len()), f.arena.Get(n), f.arena.Get(s.A.M), f.arena.Get(max(s.A.M, g.Len()))
	f.merger = merger{at: f.arena.Indices(n), idx: []int32{}}
	places := memory.Records[int](&f.arena, n)
	for k := range f.matrices {
		f.matrices[k].prepare(places, &f.arena)
	}
	f.kept = f.arena.Flags(len(g.Deflations))
	f.keptList = f.arena.Indices(len(g.Deflations))[:0]
	for k, d := range g.Deflations {
		f.kept[k] = f.keepsGram(d)
		if f.kept[k] {
			f.keptList = append(f.keptList, int32(k))
		}
	}
	count := len(f.keptList)
	f.grams, f.keptWeights = f.arena.Get(count*n*(n+1)/2), f.arena.Get(count)
	parallel.Ranges(env.Workers, min(count, parallel.Parts(4*len(f.grams))), count, func(_, lo, hi int) { f.keepGrams(lo, hi, env) })
	return n, f.equalities
}

// keepGrams works out some of the kept sums.
func (f *primalSchur) keepGrams(lo, hi int, env Env) {
	var arena memory.Arena
	defer arena.Release()
	s, n := f.whole, f.whole.A.N
	full := gram{n: n, sign: 1, backend: dense.Spread(env.Backend, 1), arena: &arena, q: arena.Zeros(n * n)}
	packed := f.grams[lo*n*(n+1)/2:]
	for _, k := range f.keptList[lo:hi] {
		if env.Stopped() {
			return
		}
		d := s.Split.Deflations[k]
		for r := range d.F {
			full.add(s.source(s.Split.Ptr[d.First+r]), 1)
		}
		full.flush()
		for i := range n {
			row := full.q[i*n+i : (i+1)*n]
			packed = packed[copy(packed, row):]
			clear(row)
		}
	}
}

// combination returns a weighted sum of rows of A, which lasts until the next call.
func (f *primalSchur) combination(rows []int32, weights []float64) vector {
	a, stored := f.whole.A, 0
	for _, i := range rows {
		stored += a.Stored(int(i))
	}
	if 4*stored > a.N {
		clear(f.sum)
		a.AddRows(f.sum, rows, weights)
		return vector{nil, f.sum, 1}
	}
	for p, i := range rows {
		idx, val := a.Row(int(i))
		f.merger.add(vector{idx, val, weights[p]})
	}
	return f.merger.take()
}

// addKept adds the kept sums of outer products, each times its weight.
func (f *primalSchur) addKept(env Env) {
	n, size := f.gram.n, f.gram.n*(f.gram.n+1)/2
	if len(f.keptWeights) == 0 {
		return
	}
	sum := memory.Zeros(size)
	defer memory.Put(sum)
	parallel.SumOver(env.Workers, min(parallel.Parts(len(f.grams)), len(f.keptWeights)), len(f.keptWeights), sum, f, func(f *primalSchur, sum []float64, lo, hi int) {
		for k := lo; k < hi; k++ {
			simd.AddScaled(sum, f.keptWeights[k], f.grams[k*len(sum):])
		}
	})
	for i, rest := 0, sum; i < n; i, rest = i+1, rest[n-i:] {
		simd.AddScaled(f.gram.q[i*n+i:(i+1)*n], 1, rest)
	}
}

func (f *primalSchur) assemble(delta float64, env Env) {
	s, q := f.whole, f.gram.q
	n, g := s.A.N, s.Split
	for j := range n {
		q[j*n+j] = s.curvature(j)
	}
	s.eachCoupling(func(i, j int, value float64) { q[min(i, j)*n+max(i, j)] += value })
	for r := f.equalities; r < g.Len(); r++ {
		f.weights[r] = 1
		if g.Ptr[r] < g.Ptr[r+1] {
			f.weights[r] = 1 / (g.D[r] + delta)
		}
	}
	clear(f.merger.at)
	f.merger = merger{at: f.merger.at, idx: f.merger.idx[:0], val: f.merger.val[:0]}
	f.keptWeights = f.keptWeights[:0]
	next := 0 // the next deflation
	for r := f.equalities; r < g.Len() && (r%gramPanel != 0 || !env.Stopped()); r++ {
		if next < len(g.Deflations) && g.Deflations[next].First == r {
			d, kept := g.Deflations[next], f.kept[next]
			next++
			f.less.add(f.combination(s.rowsOf(r, r+len(d.F)), d.F), f.weights[r])
			if kept {
				f.keptWeights = append(f.keptWeights, f.weights[r])
				r += len(d.F) - 1
				continue
			}
		}
		switch lo, hi := g.Ptr[r], g.Ptr[r+1]; {
		case hi == lo+1:
			f.gram.add(s.source(lo), f.weights[r])
		case hi > lo:
			f.gram.add(f.combination(g.Idx[lo:hi], g.Val[lo:hi]), f.weights[r])
		}
	}
	f.gram.flush()
	f.less.flush()
	f.addKept(env)
	for k, b := range g.Blocks {
		if !env.Stopped() {
			f.matrices[k].addTo(&f.gram, congruence(b), nil, env)
		}
	}
}

func (f *primalSchur) borderRow(dst []float64, k int) {
	clear(dst)
	f.whole.source(k).addTo(dst, 1)
}

func (f *primalSchur) solve(z []float64, env Env) {
	a, split := f.whole.A, f.whole.Split
	x, g := z[:a.N], z[a.N:]
	split.Out(f.dy, floats.MulTo(f.ax[:len(g)], g, f.weights))
	a.Products(nil, f.sum, nil, f.dy, a.All, env.Workers)
	floats.Add(x, f.sum)
	f.solveSaddle(x, g[:f.equalities], env)
	a.Products(f.dy, nil, x, nil, a.All, env.Workers)
	split.In(f.ax[:len(g)], f.dy)
	for r := f.equalities; r < len(g); r++ {
		g[r] = (f.ax[r] - g[r]) * f.weights[r]
	}
}
