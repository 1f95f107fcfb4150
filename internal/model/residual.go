package model

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/tolerance"
)

// Point is a primal-dual point, a change of one, or a seed for one.
type Point struct{ X, Y, S []float64 }

// Residual holds the right-hand side of a Newton step, and its scaled size.
type Residual struct {
	Dual, Primal []float64 // −(Px + Aᵀy + c) and b − Ax − s
	Worst, Merit float64   // the largest entry, and the length
}

// ResidualAt returns a point's residual, not yet weighed. A nil S or Y is zero.
func (p *Problem) ResidualAt(at Point, arena *memory.Arena, env kkt.Env) Residual {
	r := Residual{Dual: arena.Get(p.N), Primal: arena.Get(p.M)}
	if at.Y == nil {
		at.Y = arena.Zeros(p.M)
	}
	p.A.Products(r.Primal, r.Dual, at.X, at.Y, p.A.All, env.Workers)
	if p.P != nil {
		p.P.AddProduct(r.Dual, at.X, env.Workers)
	}
	floats.Add(r.Dual, p.C)
	floats.Scale(-1, r.Dual)
	floats.SubTo(r.Primal, p.B, r.Primal)
	if at.S != nil {
		floats.Sub(r.Primal, at.S)
	}
	for _, i := range p.Unbounded {
		r.Primal[i] = 0
	}
	return r
}

// AccurateResidual returns a point's residual from sums in double-double, and the sums of the
// magnitudes of each equation's terms.
func (p *Problem) AccurateResidual(at Point, arena *memory.Arena, env kkt.Env) (residual, terms Forcing) {
	rows, columns := matrix.NewSums(p.M, p.B, arena), matrix.NewSums(p.N, nil, arena)
	for j, c := range p.C {
		columns.High[j], columns.Terms[j] = -c, math.Abs(c)
	}
	p.A.SubtractProducts(&rows, &columns, at.X, at.Y, env.Workers)
	if p.P != nil {
		p.P.SubtractProduct(&columns, at.X)
	}
	for i, slack := range at.S {
		if slack != 0 {
			rows.Subtract(i, slack, 1)
		}
	}
	rows.Round()
	columns.Round()
	for _, i := range p.Unbounded {
		rows.High[i] = 0
	}
	return Forcing{columns.High, rows.High}, Forcing{columns.Terms, rows.Terms}
}

// parts returns the largest scaled entries of a residual's two halves, and the sum
// of all their squares. No weight counts above most.
func (f Frame) parts(r *Residual, most float64) (primal, dual, squares float64) {
	for j, value := range r.Dual {
		value = math.Abs(value * min(f.DualWeight[j], most))
		squares += value * value
		if value > dual {
			dual = value
		}
	}
	for i, value := range r.Primal {
		value = math.Abs(value * min(f.PrimalWeight[i], most))
		squares += value * value
		if value > primal {
			primal = value
		}
	}
	return primal, dual, squares
}

// largestWeight bounds the weights in a Quality, which is about the problem as a whole.
func (f Frame) largestWeight() float64 {
	if f.Fitted {
		return 1
	}
	return math.Inf(1)
}

// Weigh sets a residual's sizes.
func (f Frame) Weigh(r *Residual) {
	primal, dual, squares := f.parts(r, math.Inf(1))
	r.Worst, r.Merit = max(primal, dual), math.Sqrt(squares)
	if math.IsNaN(squares) {
		r.Worst, r.Merit = math.Inf(1), math.Inf(1)
	}
}

// Quality says how far a point is from solving the problem, in scaled units.
type Quality struct {
	Primal, Dual float64
	// Gap measures cone membership and complementarity as solvers do, and Move by
	// how far projecting moves s and y. From an interior-point solver, Move can be
	// the square root of Gap.
	Gap, Move float64
}

// KKT is the residual that the report gives.
func (q Quality) KKT() float64 { return max(q.Primal, q.Dual, q.Gap) }

// Uncertainty is the size of the errors in the geometry.
func (q Quality) Uncertainty() float64 { return max(q.Primal, q.Dual, q.Move) }

// QualityOf returns that of an iterate, whose s and y are exactly complementary.
func (f Frame) QualityOf(it *Iterate) Quality {
	primal, dual, _ := f.parts(&it.Residual, f.largestWeight())
	return Quality{Primal: primal, Dual: dual}
}

// Assess projects a point with the residual r, and judges it.
func (f Frame) Assess(at Point, r *Residual, env kkt.Env) (*Iterate, Quality) {
	var q Quality
	q.Primal, q.Dual, _ = f.parts(r, f.largestWeight())
	v := memory.Get(f.M)
	defer memory.Put(v)
	f.Pack(v, at.S, at.Y)
	for i, value := range v {
		v[i] = min(max(value, -tolerance.SafeToSquare), tolerance.SafeToSquare)
	}
	it := f.Project(at.X, v, 0, env)
	for i := range f.M {
		if f.Equality[i] {
			q.Primal = max(q.Primal, math.Abs(at.S[i]*min(f.PrimalWeight[i], f.largestWeight())))
		} else if f.Inequality[i] {
			f.assessCone(&q, at, it, i, i+1)
		}
	}
	for _, rows := range f.Groups {
		f.assessCone(&q, at, it, rows[0], rows[1])
	}
	return it, q
}

// assessCone raises q to how far projecting has moved the point in some rows.
func (f Frame) assessCone(q *Quality, at Point, projected *Iterate, lo, hi int) {
	var gap, moved, move, sSize, ySize float64
	for i := lo; i < hi; i++ {
		s, y := at.S[i]*f.Row[i], f.Cost*at.Y[i]/f.Row[i]
		shift := math.Abs(y - f.Cost*projected.Y[i]/f.Row[i])
		gap, moved = gap+s*y, moved+shift*shift
		move, sSize, ySize = max(move, shift), sSize+s*s, ySize+y*y
	}
	if move == 0 {
		return
	}
	sSize, ySize = max(1, math.Sqrt(sSize)), max(1, math.Sqrt(ySize))
	if hi-lo > 1 {
		move /= max(1, max(sSize, ySize)/math.Sqrt(float64(hi-lo)))
	}
	q.Move = max(q.Move, move)
	// Inside their cones, s and y move by no more than the root of their gap.
	if moved <= 2*gap {
		move = min(move, gap/(sSize*ySize))
	}
	q.Gap = max(q.Gap, move)
}
