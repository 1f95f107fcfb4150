package kkt

import (
	"errors"
	"slices"

	"dopt/internal/tolerance"
)

type regularisation = tolerance.Regularisation

// factorNext factors with the next regularisation of the schedule that allows it.
func (s *System) factorNext(env Env) error {
	schedule, err := s.elim.schedule(), errScheduleEnded
	for _, r := range schedule[slices.Index(schedule, s.regularisation)+1:] {
		if env.Stopped() {
			return ErrCancelled
		}
		s.regularisation = r
		err = s.elim.factor(r, env)
		if !errors.Is(err, ErrIndefinite) && !errors.Is(err, errNotApplicable) {
			break
		}
	}
	return err
}
