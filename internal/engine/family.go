// Package engine takes the items of a batch through the methods that may solve them, and holds
// the results for their derivatives. Every interface calls it: package core, the C library and
// the layers. A single solve is a batch of one, so no result depends on the way in.
package engine

import (
	"sync"

	"dopt/internal/model"
	"dopt/internal/solver/activeset"
	"dopt/internal/solver/lockstep"
)

// Sizes holds a problem's rows and variables, the lengths of its gradients in A and P, and
// its number of cones.
type Sizes struct{ M, N, A, P, Cones int }

// Family is the problems of one structure, with what the methods work out once for all of them.
type Family struct {
	*model.Structure
	Sizes Sizes

	bytes      float64          // that holding one problem takes
	shape      *activeset.Shape // nil if the active-set method does not apply
	workspaces sync.Pool
	// plan records the lockstep method at its first need. It returns nil if that does not apply.
	plan func() *lockstep.Plan
}

// Analyse checks the options, and everything about a problem but its values.
func Analyse(in *model.Input, o *Options) (f *Family, err error) {
	defer guard(&err)
	if err := o.Check(); err != nil {
		return nil, err
	}
	if err := o.Budget.check(); err != nil {
		return nil, err
	}
	s, err := model.Analyse(in, o.env())
	if err != nil {
		return nil, o.Budget.record(err)
	}
	if s.Engine.Load() == nil {
		s.Engine.CompareAndSwap(nil, &Family{
			Structure: s, Sizes: Sizes{s.M, s.N, s.APattern.Len, s.PPattern.Len, len(s.Cones)},
			bytes: in.Bytes(), shape: activeset.For(s),
			plan: sync.OnceValue(func() *lockstep.Plan { return lockstep.For(s) }),
		})
	}
	return s.Engine.Load().(*Family), nil
}
