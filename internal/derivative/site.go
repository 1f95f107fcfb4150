package derivative

import (
	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// Site is a structure and a solution's x and y. That is all it takes to turn a change of
// the data into a right-hand side of the reduced system, and its solution into a gradient.
type Site struct {
	*model.Structure
	X, Y []float64
}

func (r *Reduced) site() Site { return Site{r.Stated().Structure, r.Outside.X, r.Outside.Y} }

// LoadDirection sets r1 = −(dP·x + dAᵀy + dc) and r2 = db − dA·x. Both start as zero.
func (s Site) LoadDirection(r1, r2 []float64, d *Direction, env kkt.Env) error {
	if err := fault.First(model.CheckOptional("db", d.B, s.M), model.CheckOptional("dc", d.C, s.N)); err != nil {
		return err
	}
	if s.Nonlinear() && (d.HasA || d.HasP) {
		return fault.Input("a nonlinear program has no dA or dP; pass its mixed derivatives as db and dc")
	}
	copy(r2, d.B)
	if d.C != nil {
		floats.ScaleTo(r1, -1, d.C)
	}
	var arena memory.Arena
	defer arena.Release()
	if d.HasA {
		pattern, err := patternOf(d.A, s.APattern, &arena, env)
		if err != nil {
			return err
		}
		if err := s.subtract(pattern, d.A, r2, r1, nil, s.Y); err != nil {
			return err
		}
	}
	if !d.HasP {
		return nil
	}
	pattern, err := patternOf(d.P, s.PPattern, &arena, env)
	if err != nil {
		return err
	}
	both, diagonal := arena.Zeros(s.N), arena.Zeros(s.N)
	if err := s.subtract(pattern, d.P, both, both, diagonal, s.X); err != nil {
		return err
	}
	if s.isTriangle(pattern, d.P.Values) {
		floats.Add(r1, both)
		floats.Add(r1, floats.MulTo(diagonal, diagonal, s.X))
	} else {
		floats.AddScaled(r1, 0.5, both)
	}
	return nil
}

// patternOf returns the pattern of a direction, which is most often the problem's own.
func patternOf(in matrix.Input, own *matrix.Pattern, arena *memory.Arena, env kkt.Env) (*matrix.Pattern, error) {
	if own.Describes(in) {
		return own, nil
	}
	pattern, err := in.Pattern(arena, env.Workers)
	if err != nil {
		return nil, fault.Input("%v", err)
	}
	return pattern, nil
}

// subtract is Pattern.Subtract at the solution's x, and checks the matrix. A bad entry
// spoils the products, which is quicker to see than by looking.
func (s Site) subtract(pattern *matrix.Pattern, in matrix.Input, mx, mty, diagonal, y []float64) error {
	pattern.Subtract(mx, mty, diagonal, in.Values, s.X, y)
	if model.Largest(mx)+model.Largest(mty) <= matrix.Largest {
		return nil
	}
	if err := pattern.CheckValues(in.Name, in.Values); err != nil {
		return fault.Input("%v", err)
	}
	return nil
}

// isTriangle reports whether dP is a triangle of a symmetric direction. It is read
// as it would be in P + t·dP, so that the JVP is the adjoint of the VJP.
func (s Site) isTriangle(dP *matrix.Pattern, values []float64) bool {
	switch {
	case s.Triangular():
		above, below := dP.Sides(values)
		return above != below
	case s.PAbove || dP.Layout != matrix.CSC:
		return false
	}
	above, below := dP.Sides(nil)
	return above != below
}

// Spread writes a whole gradient from its parts in c and b:
//
//	gA = share·(y·gcᵀ − gb·xᵀ),   gP = share·(gc·xᵀ + x·gcᵀ)/2.
func (s Site) Spread(dst Gradient, gc, gb []float64, share float64, env kkt.Env) {
	room := memory.Get(2 * s.N)
	defer memory.Put(room)
	s.SpreadIn(room, &dst, gc, gb, share, env.Workers)
}

// SpreadIn is Spread for a caller that has room for 2n numbers.
func (s *Site) SpreadIn(room []float64, dst *Gradient, gc, gb []float64, share float64, workers int) {
	copy(dst.C, gc)
	copy(dst.B, gb)
	x, y, first, second := s.X, s.Y, room[:s.N], room[s.N:][:s.N]
	if dst.A != nil {
		for j := range first {
			first[j], second[j] = share*gc[j], -share*x[j]
		}
		s.APattern.Outer(dst.A, y, first, gb, second, workers)
	}
	if dst.P == nil {
		return
	}
	// An entry of a triangle stands for two of P.
	if !s.Triangular() {
		share /= 2
	}
	for j := range first {
		first[j] = share * gc[j]
	}
	s.PPattern.Outer(dst.P, first, x, x, first, workers)
	if s.Triangular() {
		s.PPattern.HalveDiagonal(dst.P)
	}
}
