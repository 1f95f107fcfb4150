package core

import (
	"dopt/internal/derivative"
	"dopt/internal/fault"
	"dopt/internal/model"
	"dopt/internal/solver/activeset"
)

// This file has a Reduction's methods for the case that the active-set method settled it.
// Each is called between enterSmall and leave.

func (s *small) jvp(dst Point, d Direction, sizes Sizes, o *Options) (SolveInfo, error) {
	direction := d.input(sizes)
	info, ok := s.exclusively(o, func() (derivative.Info, bool) { return s.workspace.JVP(s.site, model.Point(dst), &direction) })
	if ok {
		return solveInfo(info), nil
	}
	general, err := s.makeGeneral()
	if err != nil {
		return SolveInfo{}, err
	}
	return general.JVP(dst, d, o)
}

func (s *small) vjp(dst Gradient, seed Point, o *Options) (SolveInfo, error) {
	info, ok := s.exclusively(o, func() (derivative.Info, bool) {
		return s.workspace.VJP(&s.site, (*derivative.Gradient)(&dst), (*model.Point)(&seed))
	})
	if ok {
		return solveInfo(info), nil
	}
	general, err := s.makeGeneral()
	if err != nil {
		return SolveInfo{}, err
	}
	return general.VJP(dst, seed, o)
}

// exclusively runs a derivative that uses the workspace, unless the call was cancelled.
func (s *small) exclusively(o *Options, differentiate func() (derivative.Info, bool)) (derivative.Info, bool) {
	if o != nil && o.Cancelled != nil && o.Cancelled() {
		return derivative.Info{}, false
	}
	s.busy.Lock()
	defer s.busy.Unlock()
	return differentiate()
}

func (s *small) valueGradient(dst Gradient, o *Options) (Warnings, error) {
	if activeset.GradientFits(s.site.Structure, (*derivative.Gradient)(&dst)) {
		activeset.ValueGradient(s.site, derivative.Gradient(dst))
		return 0, nil
	}
	general, err := s.makeGeneral()
	if err != nil {
		return 0, err
	}
	return general.ScopedValueGradient(dst, o)
}

func (s *small) solution(dst Point) (float64, error) {
	x, y, slack := s.workspace.Point()
	if err := fault.First(model.CheckOutput("x", dst.X, len(x)), model.CheckOutput("y", dst.Y, len(y)), model.CheckOutput("s", dst.S, len(y))); err != nil {
		return 0, err
	}
	copy(dst.X, x)
	copy(dst.Y, y)
	copy(dst.S, slack)
	return s.value, nil
}

func (s *small) report(backend string) Report {
	report := Report{
		KKTResidual: s.outcome.Residual, Method: Condensed, PrimalUnique: true, DualUnique: true, Backend: backend,
		Solved: !s.resolved, Resolved: s.resolved, Iterations: s.outcome.Steps,
	}
	for k, pinned := range activeset.Pinned(s.site.Structure, s.site.Y) {
		free := s.site.Cones[k].Dim() - pinned
		report.Cones = append(report.Cones, Activity{Pinned: pinned, Free: free})
		report.Pinned += pinned
		report.Free += free
	}
	return report
}

func (s *small) reducedQP(dst ReducedQP) error {
	general, err := s.makeGeneral()
	if err != nil {
		return err
	}
	return general.ReducedQP(dst)
}

// resolve continues from the working set, or else by Newton's method.
func (s *small) resolve(p Problem, o *Options) (*Reduction, error) {
	// Resolve gives no certificates, and the general path repeats any other error.
	next, _ := solveSmall(p, &s.site, o)
	if next != nil {
		return next, nil
	}
	general, err := s.makeGeneral()
	if err != nil {
		return nil, err
	}
	return general.Resolve(p, o)
}

// solveFrom is Solve with this warm start.
func (s *small) solveFrom(p Problem, o *Options) (*Reduction, error) {
	next, err := solveSmall(p, &s.site, o)
	if next != nil || err != nil {
		return next, err
	}
	general, err := s.makeGeneral()
	if err != nil {
		return nil, err
	}
	own := *o
	own.WarmStart = general
	return solveGeneral(p, &own)
}
