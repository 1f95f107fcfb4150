package nonlinear

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/sparse"
	"dopt/internal/tolerance"
)

// system is the matrix of a Newton step,
//
//	[ H + shift·M   JᵀTᵀ ]
//	[ T·J           −D   ],
//
// where T is the identity outside the blocks. It has n positive eigenvalues if, and only if,
// the shifted Hessian is positive along the constraints.
type system struct {
	values, diagonal []float64 // without the shift
	shift            float64
	// metric is the diagonal M: the identity, or in the restoration that of relative steps.
	metric []float64
	// sizes are those of the nodes' rows, by which pivots and residuals are measured.
	sizes   []float64
	pivots  []float64
	factors sparse.Factor
}

// assemble fills the system at the trial. In the restoration, each violated row has D = 1. An inequality
// that holds resists the more, the nearer it is, so that the steps do not zigzag across it.
func (it *item) assemble(restoration bool) {
	s, nodes := &it.system, it.Program.system.N
	s.values, s.diagonal = it.arena.Zeros(len(it.Program.system.Idx)), it.arena.Zeros(nodes)
	s.sizes, s.pivots = it.arena.Get(nodes), it.arena.Get(nodes)
	s.metric = it.arena.Get(it.n)
	for j, z := range it.trial.z {
		s.metric[j] = 1
		if restoration {
			s.metric[j] = 1 / (unitOf(z) * unitOf(z))
		}
	}
	for k, place := range it.hessianPlace {
		if place < 0 {
			s.diagonal[it.hessian.Idx[k]] += it.Hessian[k]
		} else {
			s.values[place] = it.Hessian[k]
		}
	}
	for k, place := range it.jacobianPlace {
		if place >= 0 {
			s.values[place] = it.Jacobian[k]
		}
	}
	it.assembleBlocks()
	if !restoration {
		for _, i := range it.inequalities {
			s.diagonal[it.nodeOf[i]] = -it.slack[i] / it.trial.y[i]
		}
	} else {
		floats.AddConst(-1, s.diagonal[it.n:])
		force := max(tolerance.RestoringForce*largest(it.Gradient), tolerance.Rounding*tolerance.Rounding)
		for _, i := range it.inequalities {
			s.diagonal[it.nodeOf[i]] -= it.slack[i] / force
		}
	}
}

// rowOf returns a constraint's entries of the system, or those of a variable with the earlier ones.
func (it *item) rowOf(node int) []float64 {
	return it.system.values[it.Program.system.Ptr[node]:it.Program.system.Ptr[node+1]]
}

// assembleBlocks fills T·J and D. One product with T serves a column of every block.
func (it *item) assembleBlocks() {
	if len(it.blocks) == 0 {
		return
	}
	column, turned := it.arena.Zeros(it.m), it.arena.Get(it.Program.system.N)
	for c, more := 0, true; more; c++ {
		more = false
		clear(column)
		for _, b := range it.blocks {
			if c < len(b.columns) {
				for _, e := range b.columns[c] {
					column[b.row+e.row], more = it.Jacobian[e.value], true
				}
			}
		}
		it.intoBlocks(turned, column)
		for _, b := range it.blocks {
			for node := b.node; node < b.node+b.directions && c < len(b.columns); node++ {
				it.rowOf(node)[c] = turned[node]
			}
		}
	}
	for k, b := range it.blocks {
		compliance := it.system.diagonal[b.node : b.node+b.directions]
		given := copy(compliance, it.split.D[it.firstDirection[k]:it.firstDirection[k+1]])
		floats.AddConst(1, compliance[given:])
		floats.Scale(-1, compliance)
	}
}

// intoBlocks sets the blocks' nodes of dst to T·rows.
func (it *item) intoBlocks(dst, rows []float64) {
	if len(it.blocks) == 0 {
		return
	}
	turned := it.system.pivots[:it.split.Len()] // which only factor uses otherwise, and sets anew
	it.split.In(turned, rows)
	for k, b := range it.blocks {
		part := dst[b.node : b.node+b.directions]
		clear(part[copy(part, turned[it.firstDirection[k]:it.firstDirection[k+1]]):])
	}
}

// multipliersOf sets dy = −Tᵀλ, for the λ of a solution of the system.
func (it *item) multipliersOf(dy, solution []float64) {
	if len(it.blocks) > 0 {
		turned := it.arena.Zeros(it.split.Len())
		for k, b := range it.blocks {
			copy(turned[it.firstDirection[k]:it.firstDirection[k+1]], solution[b.node:b.node+b.directions])
		}
		it.split.Out(dy, turned)
	}
	for i, node := range it.nodeOf {
		if node >= 0 {
			dy[i] = solution[node]
		}
	}
	floats.Scale(-1, dy)
}

// factor factors the system with this shift, and reports whether it has the inertia of a minimum.
func (it *item) factor(shift float64) bool {
	s, pattern, z := &it.system, it.Program.system, it.trial.z
	s.shift = shift
	for j := range it.n {
		unit := unitOf(z[j])
		s.sizes[j] = math.Abs(s.diagonal[j]) + shift*s.metric[j] + 1/(unit*unit)
	}
	share := max(tolerance.StaticPivot, it.noise)
	for node := range pattern.N {
		if node < it.n {
			s.pivots[node] = s.diagonal[node] + shift*s.metric[node] + share*s.sizes[node]
			continue
		}
		// The size of the row's pivot, were the Hessian diagonal and the row the only one.
		size := 0.0
		for k := pattern.Ptr[node]; k < pattern.Ptr[node+1]; k++ {
			size += s.values[k] * s.values[k] / s.sizes[pattern.Idx[k]]
		}
		if size == 0 {
			size = 1
		}
		s.sizes[node], s.pivots[node] = size-s.diagonal[node], s.diagonal[node]-tolerance.StaticPivot*size
	}
	if err := s.factors.Compute(it.symbolic, sparse.Numbers{Diagonal: s.pivots, Values: s.values}, dense.Current(), 1, nil); err != nil {
		panic(err) // the sizes are the analysis's own, and nothing cancels
	}
	replaced, _ := s.factors.Replaced()
	return replaced == 0 && s.factors.Positives() == it.n
}

// convexify factors the system with the least shift that it finds above a floor. It reports whether there is one.
func (it *item) convexify(floor float64) bool {
	if it.factor(floor) {
		return true
	}
	shift, growth := max(it.shift/tolerance.ShiftDecay, tolerance.LeastHessianShift), float64(tolerance.ShiftGrowth)
	if it.shift == 0 {
		shift, growth = tolerance.FirstShift, tolerance.FirstShiftGrowth
	}
	for ; shift <= tolerance.MostHessianShift; shift *= growth {
		if it.factor(floor + shift) {
			it.shift = shift
			return true
		}
	}
	return false
}

// subtractProduct takes the shifted system times x from dst.
func (it *item) subtractProduct(dst, x []float64) {
	s, pattern := &it.system, it.Program.system
	for node, own := range x {
		sum := s.diagonal[node] * own
		for k := pattern.Ptr[node]; k < pattern.Ptr[node+1]; k++ {
			other := pattern.Idx[k]
			sum += s.values[k] * x[other]
			dst[other] -= s.values[k] * own
		}
		dst[node] -= sum
	}
	for j, weight := range s.metric {
		dst[j] -= s.shift * weight * x[j]
	}
}

// solve returns the solution for a right-hand side. Refinement takes the static pivots back out, where it can.
func (it *item) solve(rhs []float64) []float64 {
	s := &it.system
	squaredNorm := func(r []float64) (sum float64) {
		for node, value := range r {
			sum += value * value / s.sizes[node]
		}
		return sum
	}
	x, residual := it.arena.Clone(rhs), it.arena.Get(len(rhs))
	s.factors.Solve(x, 1)
	last := squaredNorm(rhs)
	enough := last * tolerance.NewtonResidual * tolerance.NewtonResidual
	for k := range tolerance.NewtonRefinements {
		copy(residual, rhs)
		it.subtractProduct(residual, x)
		left := squaredNorm(residual)
		if left <= enough || k > 0 && !(left < last/2) {
			break
		}
		last = left
		s.factors.Solve(residual, 1)
		floats.Add(x, residual)
	}
	return x
}

// negativeCurvature returns the direction along the constraints in which the Hessian is least, as
// a solution of the system, and that curvature. The system has been convexified above this floor.
func (it *item) negativeCurvature(floor float64) (direction []float64, curvature float64) {
	// Inverse iteration is fast if the shift is barely enough.
	low, high := floor, it.system.shift
	for range tolerance.ShiftBisections {
		if middle := (low + high) / 2; it.factor(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	it.factor(high)
	random := rand.New(rand.NewPCG(1, uint64(it.iterations)))
	rhs := it.arena.Zeros(it.Program.system.N)
	for j := range it.n {
		rhs[j] = random.NormFloat64()
	}
	direction = it.arena.Get(len(rhs))
	for range tolerance.InverseIterations {
		copy(direction, rhs)
		it.system.factors.Solve(direction, 1)
		floats.ScaleTo(rhs[:it.n], 1/largest(direction[:it.n]), direction[:it.n])
		floats.Mul(rhs[:it.n], it.system.metric)
	}
	direction = it.solve(rhs)
	dz := direction[:it.n]
	for j, weight := range it.system.metric {
		curvature += dz[j] * (rhs[j] - high*weight*dz[j])
	}
	scale := unitOf(largest(it.trial.z)) / largest(dz)
	if floats.Dot(dz, it.Gradient) > 0 {
		scale = -scale
	}
	floats.Scale(scale, direction)
	return direction, curvature * scale * scale
}
