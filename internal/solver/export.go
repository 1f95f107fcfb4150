package solver

import (
	"dopt/internal/kkt"
	"dopt/internal/model"
)

// Export returns a balanced statement of the caller's problem for another solver: one that
// is fitted to a point near the solution, or to the data alone if near.X is nil. It returns
// nil if the data are balanced already.
func Export(p *model.Problem, near model.Point, env kkt.Env) (*model.Export, error) {
	s := &model.Solution{Frame: model.Frame{Problem: p}}
	defer s.Drop()
	state := withBalancedData
	if near.X != nil {
		if err := s.Adopt(near); err != nil {
			return nil, err
		}
		if err := Locate(s, true, near.S != nil, env); err != nil {
			return nil, err
		}
		state = fittedToPoint
	}
	balanced, err := state(s, env)
	if balanced == nil {
		return nil, ignoreFailure(err)
	}
	export := balanced.Export()
	return &export, nil
}
