package solver

import (
	"dopt/internal/model"
	"dopt/internal/transform"
)

// clipped returns p with its prohibitive costs lowered, or nil if it has none.
func (c *search) clipped(p *model.Problem) (*model.Problem, error) {
	if p.Smoothing > 0 || p.Nonlinear() {
		return nil, nil
	}
	force := 0.0
	if p.P != nil {
		_, force = dataUnits(p)
	}
	if clip := transform.NewClip(p, force); clip != nil {
		return clip.Apply(p, c.env)
	}
	return nil, nil
}

// clipAt returns that problem and a point in its terms, if the lower costs hold their variables at that
// point. Otherwise it returns its arguments.
func (c *search) clipAt(p *model.Problem, at model.Point) (*model.Problem, model.Point, error) {
	clipped, err := c.clipped(p)
	if clipped == nil {
		return p, at, err
	}
	if entered := clipped.Via.Enter(at); clipped.Admits(entered) {
		return clipped, entered, nil
	}
	return p, at, nil
}

// locateClipped returns a given solution in that problem, or nil.
func (c *search) locateClipped(s *model.Solution) (*model.Solution, error) {
	p, at, err := c.clipAt(s.Problem, s.Point)
	if p == s.Problem {
		return nil, err
	}
	next := &model.Solution{Frame: model.Frame{Problem: p}, Point: at}
	if err := locate(next, true, true, c.env); err != nil {
		next.Drop()
		return nil, err
	}
	return next, nil
}
