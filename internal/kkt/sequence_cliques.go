package kkt

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
)

// cliques eliminates the matrix cones of a sequence before its sparse factorisation. Each adds
// AᵀTᵀTA to P, which is dense on the cone's own variables. That takes no dense rows for the
// cone, and it leaves the ordering no chance to eliminate a variable before its curvature is in.
type cliques struct {
	whole *operator
	ldl   *sparseLDL // of the rest, with the cliques added
	// rest is the matrix without those cones, which are the last, and others is its split.
	rest   *operator
	others geometry.Split
	list   []clique
	// diagonal is their part of P's.
	diagonal []float64
}

type clique struct {
	matrices constraintMatrices // on the columns in use
	cols     []int32
	// starts holds, for each column, the place in the matrix of its entries with the later ones.
	starts []int
}

// suitsCliques reports whether there are matrix cones, and cliques take no more room than their rows would.
func (s *operator) suitsCliques() bool {
	excess := 0.0
	for k, b := range s.Split.Blocks {
		width := float64(s.supports[k].width)
		excess += width * (width - 2*float64(b.Active))
	}
	return len(s.Split.Blocks) > 0 && excess <= 0
}

// setUp makes the matrix that is left.
func (c *cliques) setUp(whole *operator, ldl *sparseLDL) {
	c.ldl = ldl
	c.whole, c.rest = whole, new(operator)
	c.rest.Model, c.rest.touched = whole.Model, whole.touched
	c.rest.Split = &c.others
	c.follow()
}

// follow brings the rest's split up to date with the whole one.
func (c *cliques) follow() {
	g, o := c.whole.Split, &c.others
	o.Ptr, o.Idx, o.Val, o.D, o.Deflations = g.Ptr, g.Idx, g.Val, g.D[:g.Blocks[0].First], g.Deflations
	c.rest.d = o.D
}

func (c *cliques) release() {
	if c.rest != nil {
		c.rest.Split = nil
		c.rest.forget()
	}
}

// size returns the cliques' entries below the diagonal, and the flops of factoring them.
func (c *cliques) size() (entries, flops float64) {
	for _, used := range c.whole.supports {
		width := float64(used.width)
		entries, flops = entries+width*(width-1)/2, flops+width*width*width/3
	}
	return entries, flops
}

// plan returns the cost of forming the cliques once, and the memory for that.
func (c *cliques) plan(arena *memory.Arena) (flops, bytes float64) {
	s := c.whole
	counts := make([]int, s.A.N)
	c.list = make([]clique, len(s.Split.Blocks))
	for k, b := range s.Split.Blocks {
		used, q := s.supports[k], &c.list[k]
		q.cols, q.starts = used.cols, memory.Records[int](arena, used.width)
		for j := len(q.cols); j < used.width; j++ {
			q.cols = append(q.cols, int32(j))
		}
		q.matrices = constraintMatrices{order: congruence(b).Order, each: func(visit func(packed, j int, value float64)) {
			for at := range b.Active {
				s.A.Each(b.Offset+at, func(j int, value float64) { visit(at, used.place(j), value) })
			}
		}}
		moreFlops, moreBytes := q.matrices.plan(counts, false)
		flops, bytes = flops+moreFlops+6*b.Basis.Flops(b.Active), bytes+moreBytes+8*float64(used.width)*float64(used.width)
	}
	return flops, bytes
}

func (c *cliques) prepare(arena *memory.Arena) {
	places := memory.Records[int](arena, c.whole.A.N)
	for k := range c.list {
		c.list[k].matrices.prepare(places, arena)
	}
	c.diagonal = arena.Get(c.whole.A.N)
}

// reserve is addCouplings, with room for the cliques' entries.
func (c *cliques) reserve(a *assembly, ends []int) {
	type member struct{ clique, place int }
	members := make([][]member, len(ends))
	for k, q := range c.list {
		for place, j := range q.cols {
			members[j] = append(members[j], member{k, place})
		}
	}
	for j := range ends {
		if c.rest.coupled(j) {
			a.addCoupling(c.rest, j)
		}
		for _, m := range members[j] {
			q := &c.list[m.clique]
			q.starts[m.place] = a.count
			for _, i := range q.cols[m.place+1:] {
				a.add(i, 0)
			}
		}
		ends[j] = a.count
	}
}

// empty sets the cliques' entries to zero.
func (c *cliques) empty(values []float64) {
	for _, q := range c.list {
		for place, start := range q.starts {
			clear(values[start:][:len(q.cols)-place-1])
		}
	}
}

// fill sets the cliques' entries, and their diagonal.
func (c *cliques) fill(values []float64, env Env) {
	clear(c.diagonal)
	for k := 0; k < len(c.list) && !env.Stopped(); k++ {
		q := &c.list[k]
		n := len(q.cols)
		sum := gram{n: n, sign: 1, backend: env.Backend, q: memory.Zeros(n * n)}
		q.matrices.addTo(&sum, congruence(c.whole.Split.Blocks[k]), nil, env)
		for place, j := range q.cols {
			row := sum.q[place*n+place : (place+1)*n]
			c.diagonal[j] += row[0]
			copy(values[q.starts[place]:], row[1:])
		}
		memory.Put(sum.q)
	}
}

// solve is the sequence's, once the rest is factored.
func (c *cliques) solve(z []float64, env Env) {
	a, blocks := c.whole.A, c.whole.Split.Blocks
	x, g := z[:a.N], z[a.N:]
	rows, force := memory.Zeros(a.M), memory.Get(a.N)
	defer memory.Put(rows, force)
	for _, b := range blocks {
		b.Basis.Out(rows[b.Offset:][:b.Active], g[b.First:][:b.Active], 0)
	}
	a.Products(nil, force, nil, rows, a.All, env.Workers)
	floats.Add(x, force)
	c.ldl.solve(z[:c.rest.order()], env)
	a.Products(rows, nil, x, nil, a.All, env.Workers)
	for _, b := range blocks {
		image, own := rows[b.Offset:][:b.Active], g[b.First:][:b.Active]
		b.Basis.In(image, image, 0)
		floats.SubTo(own, image, own)
	}
}
