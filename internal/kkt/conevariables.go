package kkt

import (
	"gonum.org/v1/gonum/blas"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/tolerance"
)

// coneVariables changes variables so that the Hessian is diagonal, and eliminates
// them into a dense matrix of the order of the other active rows, E.
//
// The variables of a variableBlock become ξ, their coordinates in the cone's
// basis. Each active ξᵢ absorbs its own row, which adds 1/(Dᵢ + δ) to its Hessian.
// The pinned ones are then known up to δ, so E is never rotated onto them. The
// variables that P couples go to its eigenvectors, and the rest stay as they are.
//
// With μ the multipliers of E, this is a saddle with z = μ and ν = −ξ, whose rows
// are the blocks' unpinned ξ, then the coupled variables, then the rest.
type coneVariables struct {
	*System
	others         []int // the active rows in E
	deflations     []geometry.Deflation
	joined, single []int32   // the coupled variables, and the rest
	eigenvectors   []float64 // of P on joined
	eigenvalues    []float64
	saddle         saddle
	delta          float64
	// compliance is how far each block's pinned ξ yield to a unit force. It is taken for 0
	// unless the regularisation is exact.
	compliance []float64
}

func (*coneVariables) schedule() []regularisation { return tolerance.DenseSchedule }

// setUp sorts the rows and the variables. Its lists live in the system's arena.
func (c *coneVariables) setUp(s *System) {
	*c = coneVariables{System: s, deflations: emptied(c.deflations), compliance: s.arena.Get(len(s.blocks))}
	c.others = memory.Records[int](&s.arena, len(s.d))[:0]
	c.joined, c.single = s.arena.Indices(s.A.N)[:0], s.arena.Indices(s.A.N)[:0]
	inBlock := s.arena.Flags(s.A.N)
	deflations, r := s.Split.Deflations, 0
	keepRows := func(end int) {
		for ; r < end; r++ {
			if len(deflations) > 0 && deflations[0].First == r {
				c.deflations = append(c.deflations, geometry.Deflation{First: len(c.others), F: deflations[0].F})
				deflations = deflations[1:]
			}
			c.others = append(c.others, r)
		}
	}
	for _, b := range s.blocks {
		keepRows(b.First)
		r += b.Active
		for _, j := range b.cols {
			inBlock[j] = true
		}
	}
	keepRows(len(s.d))
	for j, in := range inBlock {
		if s.coupled(j) {
			c.joined = append(c.joined, int32(j))
		} else if !in {
			c.single = append(c.single, int32(j))
		}
	}
}

func (c *coneVariables) cost() (flops, bytes float64) {
	flops, bytes = c.gatherCost(true)
	width, stored := len(c.others), c.storedInOthers()
	rows, stiff, scratch := len(c.joined)+len(c.single), 0, 0.0
	for _, j := range c.single {
		if c.curvature(int(j)) < tolerance.StiffRow {
			stiff++
		}
	}
	for _, b := range c.blocks {
		dim := len(b.cols)
		rows += dim - b.pinned
		for i := b.pinned; i < dim; i++ {
			if c.hessian(b, i) < tolerance.StiffRow {
				stiff++
			}
		}
		rotation, byNonzeros := rotationCost(b.Basis, dim-b.pinned, width, c.share(stored, b))
		flops += rotation + 12*b.Basis.Flops(dim)
		if !byNonzeros {
			scratch = max(scratch, 8*float64(dim)*float64(width))
		}
	}
	joined := float64(len(c.joined))
	moreFlops, moreBytes := saddleCost(width, rows, stiff)
	return flops + moreFlops + joined*joined*(30*joined+2*float64(width)+1e4),
		bytes + moreBytes + scratch + 8*joined*(3*joined+float64(width))
}

// storedInOthers estimates the number of values in E.
func (c *coneVariables) storedInOthers() (stored int) {
	for _, r := range c.others {
		if c.Split.Ptr[r] == c.Split.Ptr[r+1] {
			stored += c.A.N
		}
		stored += min(c.A.N, c.storedIn(r))
	}
	return stored
}

// share estimates how many of E's values fall on a block's variables.
func (c *coneVariables) share(stored int, b variableBlock) int {
	return int(float64(stored) * float64(len(b.cols)) / float64(c.A.N))
}

// hessian returns that of a block's ξᵢ, once it has absorbed its row.
func (c *coneVariables) hessian(b variableBlock, i int) float64 {
	h := c.curvature(int(b.cols[0])) + c.delta
	if i < b.Active {
		h += 1 / (c.d[b.First+i] + c.delta)
	}
	return h
}

func (c *coneVariables) factor(r regularisation, env Env) error {
	if c.rows.operator == nil {
		c.gatherRows(true, env)
	}
	if env.Stopped() {
		return ErrCancelled
	}
	c.delta = r.Delta
	e := memory.Get(c.A.N)[:0]
	defer memory.Put(e)
	for k, b := range c.blocks {
		// Every ξ of the block is first taken to yield as the pinned ones do, which
		// needs no rotation, and its row in the saddle supplies the difference.
		c.compliance[k] = 0
		if r.Exact && b.pinned > 0 {
			c.compliance[k] = 1 / c.hessian(b, 0)
		}
		for i := b.pinned; i < len(b.cols); i++ {
			e = append(e, 1/max(1/c.hessian(b, i)-c.compliance[k], tolerance.Rounding*c.compliance[k]))
		}
	}
	for _, value := range c.diagonalise(env) {
		e = append(e, value+r.Delta)
	}
	for _, j := range c.single {
		e = append(e, c.curvature(int(j))+r.Delta)
	}
	s, width := &c.saddle, len(c.others)
	if r == tolerance.Unregularised && !suitsNullSpace(width, e) {
		return errNotApplicable
	}
	s.reset(width, e, r)
	if width > 0 {
		c.fill(env)
	}
	for k, row := range c.others {
		s.diagonal[k] = c.d[row] + r.Delta
	}
	if env.Stopped() {
		return ErrCancelled
	}
	return s.factor(env)
}

// diagonalise finds P's eigenvectors on the coupled variables, once, and returns
// its eigenvalues.
func (c *coneVariables) diagonalise(env Env) []float64 {
	n := len(c.joined)
	if n == len(c.eigenvalues) {
		return c.eigenvalues
	}
	place := c.places(c.joined, &c.arena)
	c.eigenvectors = c.arena.Zeros(n * n)
	for k, j := range c.joined {
		c.eigenvectors[k*n+k] = c.curvature(int(j))
	}
	c.eachCoupling(func(i, j int, value float64) {
		c.eigenvectors[int(place[i])*n+int(place[j])] += value
		c.eigenvectors[int(place[j])*n+int(place[i])] += value
	})
	c.eigenvalues = c.arena.Get(n)
	if !env.Backend.Eigen(n, c.eigenvectors, c.eigenvalues) {
		panic("the eigensolver failed on a finite symmetric matrix")
	}
	return c.eigenvalues
}

func (c *coneVariables) solve(z []float64, env Env) {
	n, be := c.A.N, env.Backend
	f, g := z[:n], z[n:]
	var arena memory.Arena
	defer arena.Release()
	mu, nu, x := arena.Get(len(c.others)), arena.Get(len(c.saddle.e)), arena.Zeros(n)

	// forces has each block's part of f in its basis, and xis starts as the known part of ξ.
	forces, xis := arena.Get(n-len(c.joined)-len(c.single)), arena.Get(n-len(c.joined)-len(c.single))
	at, start, moved := 0, 0, false
	for k, b := range c.blocks {
		force, xi := forces[start:][:len(b.cols)], xis[start:][:len(b.cols)]
		start += len(b.cols)
		b.in(force, f)
		for i, load := range force {
			if i < b.Active {
				load += g[b.First+i] / (c.d[b.First+i] + c.delta)
			}
			xi[i] = load / c.hessian(b, i)
			if i >= b.pinned {
				nu[at] = xi[i] * c.saddle.e[at]
				at++
			}
		}
		known := xi[:b.pinned]
		if c.compliance[k] > 0 || largest(g[b.First:b.First+b.pinned]) > 0 {
			b.out(x, known)
			moved = true
		} else {
			clear(known)
		}
	}
	joined := arena.Get(len(c.joined))
	if len(joined) > 0 {
		for k, j := range c.joined {
			joined[k] = f[j]
		}
		be.Dgemv(blas.NoTrans, len(joined), len(joined), 1, c.eigenvectors, len(joined), joined, 1, 0, nu[at:], 1)
	}
	for k, j := range c.single {
		nu[at+len(joined)+k] = f[j]
	}
	clear(mu)
	if moved {
		c.multiply(mu, x, env)
	}
	for k, r := range c.others {
		mu[k] -= g[r]
	}

	c.saddle.solve(mu, nu, be)

	for k, r := range c.others {
		g[r] = mu[k]
	}
	if len(c.blocks) > 0 {
		c.multiplyTransposed(x, mu, env)
	}
	at, start = 0, 0
	for k, b := range c.blocks {
		force, xi := forces[start:][:len(b.cols)], xis[start:][:len(b.cols)]
		start += len(b.cols)
		pull := arena.Get(len(b.cols))
		b.in(pull, x)
		own := c.curvature(int(b.cols[0])) + c.delta
		for i := range xi {
			if i >= b.pinned {
				xi[i] = -nu[at]
				at++
			}
			xi[i] -= c.compliance[k] * pull[i]
			if i >= b.Active {
				continue
			}
			// Of the two equations that give the multiplier, take the one that does not cancel.
			d := c.d[b.First+i] + c.delta
			if d < 1 {
				g[b.First+i] = force[i] - own*xi[i] - pull[i]
			} else {
				g[b.First+i] = (xi[i] - g[b.First+i]) / d
			}
		}
		b.out(f, xi)
	}
	if len(joined) > 0 {
		be.Dgemv(blas.Trans, len(joined), len(joined), -1, c.eigenvectors, len(joined), nu[at:], 1, 0, joined, 1)
		for k, j := range c.joined {
			f[j] = joined[k]
		}
	}
	for k, j := range c.single {
		f[j] = -nu[at+len(joined)+k]
	}
}

func (c *coneVariables) release() {
	c.saddle.release()
	c.rows.release()
	*c = coneVariables{deflations: emptied(c.deflations)}
}

// in sets xi to the coordinates of the block's part of x.
func (b variableBlock) in(xi, x []float64) {
	part := memory.Get(len(b.cols))
	defer memory.Put(part)
	for i, j := range b.cols {
		part[i] = b.signs[i] * x[j]
	}
	b.Basis.In(xi, part, 0)
}

// out sets the block's part of x from its first coordinates.
func (b variableBlock) out(x, xi []float64) {
	part := memory.Get(len(b.cols))
	defer memory.Put(part)
	b.Basis.Out(part, xi, 0)
	for i, j := range b.cols {
		x[j] = b.signs[i] * part[i]
	}
}
