package model

import (
	"math"
	"sync"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
)

// Values are a problem's numbers. Those of A and P lie on the structure's patterns.
type Values struct{ A, B, C, P []float64 }

// Problem is a checked problem, in the core's own storage.
type Problem struct {
	*Structure
	A    *matrix.Rows
	P    *matrix.Symmetric // nil for a linear objective
	B, C []float64         // B is 0 on the unbounded rows
	// Unbounded lists the rows with b = +∞.
	Unbounded []int
	// Rigid marks the rows that never limit a move: equalities and unbounded rows.
	Rigid []bool
	// Precision is the rounding of the data.
	Precision Precision
	// ColUnit and RowUnit are the factors that equilibrate A.
	ColUnit, RowUnit []float64
	// Smoothing is the μ of the central point that stands for the solution, or 0. Tight marks
	// the inequalities that it treats as equalities, and may be nil.
	Smoothing float64
	Tight     []bool
	// Origin is nil for the caller's problem. Else Via leads from there to here.
	Origin  *Problem
	Via     Transform
	noise   noise
	implied []ImpliedBound
	// Arena holds whatever lives as long as the problem.
	Arena memory.Arena
}

var problems = sync.Pool{New: func() any { return new(Problem) }}

// Read checks a problem and stores it. With borrow, it may keep the values of A and P
// themselves.
func Read(in *Input, borrow bool, env kkt.Env) (*Problem, error) {
	s, err := Analyse(in, env)
	if err != nil {
		return nil, err
	}
	return s.Load(Values{in.A.Values, in.B, in.C, in.P.Values}, borrow, env)
}

// Load checks values of the structure's lengths, and stores them as Read does.
func (s *Structure) Load(v Values, borrow bool, env kkt.Env) (*Problem, error) {
	p := problems.Get().(*Problem)
	p.Structure = s
	if err := p.load(v, borrow, env); err != nil {
		p.Release()
		return nil, err
	}
	return p, nil
}

// Release recycles the problem.
func (p *Problem) Release() {
	p.Arena.Release()
	*p = Problem{Arena: p.Arena}
	problems.Put(p)
}

func (p *Problem) load(v Values, borrow bool, env kkt.Env) (err error) {
	if err := p.loadVectors(v); err != nil {
		return err
	}
	sign := 1.0
	if p.Nonlinear() {
		sign = -1 // A is the negated Jacobian
	}
	p.A, err = p.APattern.Read(p.Names.A, v.A, sign, borrow, &p.Arena, env.Workers)
	if err != nil {
		return fault.Input("%v", err)
	}
	if p.HasP {
		rows, err := p.PPattern.Read(p.Names.P, v.P, 1, borrow, &p.Arena, env.Workers)
		if err != nil {
			return fault.Input("%v", err)
		}
		p.P = matrix.NewSymmetric(rows, p.Triangular(), &p.Arena)
	}
	p.Equilibrate(env)
	p.findNoise()
	return p.checkDiagonal(env)
}

func (p *Problem) loadVectors(v Values) error {
	p.B, p.C, p.Rigid = p.Arena.Clone(v.B), p.Arena.Clone(v.C), p.Equality
	for i, b := range p.B {
		if b > matrix.Largest && p.Inequality[i] {
			if p.Unbounded == nil {
				p.Unbounded = memory.Records[int](&p.Arena, p.M-i)[:0]
				p.Rigid = append(memory.Records[bool](&p.Arena, p.M)[:0], p.Equality...)
			}
			p.B[i], p.Rigid[i], p.Unbounded = 0, true, append(p.Unbounded, i)
		}
	}
	if err := CheckVector(p.Names.B, p.B, p.M); err != nil {
		return fault.Input("%v, except that a nonnegative row may be +infinity", err)
	}
	return CheckVector(p.Names.C, p.C, p.N)
}

// Objective returns ½xᵀPx + cᵀx.
func (p *Problem) Objective(x []float64) float64 {
	value := floats.Dot(p.C, x)
	if p.P != nil {
		px := memory.Zeros(p.N)
		defer memory.Put(px)
		p.P.AddProduct(px, x, 1)
		value += floats.Dot(px, x) / 2
	}
	return value
}

// SlackChange sets ds = r2 − A·dx. A nil r2 is zero.
func (p *Problem) SlackChange(ds, dx, r2 []float64, env kkt.Env) {
	p.A.Products(ds, nil, dx, nil, p.A.All, env.Workers)
	if r2 == nil {
		floats.Scale(-1, ds)
	} else {
		floats.SubTo(ds, r2, ds)
	}
}

// Linearise turns a nonlinear program, whose B holds G(z), into its local model at z, and
// returns the slack. With b = G(z) + Az and c = ∇f − Pz, z itself solves that model.
// Without the gradient of f, c is what makes z and y stationary.
func (p *Problem) Linearise(z, y, gradient []float64, env kkt.Env) (slack []float64) {
	slack = p.Arena.Clone(p.B)
	clear(p.B)
	clear(p.C)
	if gradient != nil {
		y = nil
	}
	at := p.ResidualAt(Point{X: z, Y: y}, &p.Arena, env)
	floats.SubTo(p.B, slack, at.Primal)
	copy(p.C, at.Dual)
	if gradient != nil {
		floats.Add(p.C, gradient)
	}
	return slack
}

// Largest returns the largest absolute value, or NaN if there is one.
func Largest(values []float64) float64 {
	most := 0.0
	for _, value := range values {
		value = math.Abs(value)
		if !(value <= most) {
			most = value
			if math.IsNaN(most) {
				break
			}
		}
	}
	return most
}

// EachCurvature visits the entries of P, on both sides of its diagonal.
func (p *Problem) EachCurvature(visit func(j, k int, value float64)) {
	if p.P == nil {
		return
	}
	for j, value := range p.P.Diagonal {
		visit(j, j, value)
	}
	p.P.EachOff(func(j, k int, value float64) {
		visit(j, k, value)
		visit(k, j, value)
	})
}

// Magnitudes sets dst to the absolute values of v, and returns it.
func Magnitudes(dst, v []float64) []float64 {
	for i, value := range v {
		dst[i] = math.Abs(value)
	}
	return dst
}

// BytesToRestate is what a restated problem takes for each row, variable and stored entry.
const BytesToRestate = 40

// Stored returns the number of rows, variables and stored entries.
func (p *Problem) Stored() int {
	count := p.M + p.N + p.APattern.Len
	if p.HasP {
		count += p.PPattern.Len
	}
	return count
}

// EachEntry visits the entries of A that are not zero.
func (p *Problem) EachEntry(visit func(i, j int, value float64)) {
	for i := range p.M {
		p.A.Each(i, func(j int, value float64) { visit(i, j, value) })
	}
}

// Bounds returns a copy of b, with its infinite entries.
func (p *Problem) Bounds() []float64 {
	b := append([]float64(nil), p.B...)
	for _, i := range p.Unbounded {
		b[i] = math.Inf(1)
	}
	return b
}
