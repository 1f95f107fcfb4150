package core

import (
	"math"
	"sync"
	"time"

	"dopt/internal/derivative"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
	"dopt/internal/solver"
	"dopt/internal/solver/activeset"
)

// small is the state of a Reduction that the active-set method settled. Its factors serve
// the derivatives. For anything else it makes the general reduction at the same point.
type small struct {
	site     derivative.Site
	values   model.Values
	value    float64
	outcome  activeset.Outcome
	resolved bool
	options  Options // those for the general reduction
	arena    memory.Arena

	busy      sync.Mutex // guards the workspace's scratch, and general
	workspace *activeset.Workspace
	general   *Reduction
}

var recycledSmall = sync.Pool{New: func() any { return new(small) }}

// solveSmall tries the active-set method, from the multipliers of a warm start if there is
// one. It returns neither a reduction nor an error for all that it leaves to the general
// path, which includes bad input.
func solveSmall(p Problem, warm *derivative.Site, o *Options) (*Reduction, error) {
	if p.P == nil || !activeset.Small(len(p.B), len(p.C)) || o.Method != Auto || o.Smoothing != 0 || o.budget.Check() != nil {
		return nil, nil
	}
	env, err := o.environment()
	if err != nil {
		return nil, err
	}
	in := p.input(model.ConicNames)
	structure, err := model.Analyse(&in, env)
	if err != nil {
		o.budget.Record(err)
		return nil, err
	}
	shape := activeset.For(structure)
	if shape == nil || memory.Check("the active-set method", shape.Bytes(), o.MemoryLimit) != nil {
		return nil, nil
	}
	s := recycledSmall.Get().(*small)
	s.workspace, s.site.Structure, s.values = shape.Workspace(), structure, model.Values{A: in.A.Values, B: p.B, C: p.C, P: in.P.Values}
	if warm == nil {
		s.solve(nil, o)
	} else if matches(warm.Structure, structure) {
		s.solve(warm.Y, o)
	}
	if s.outcome.Status != activeset.Solved {
		defer s.release()
		return nil, s.certificate(o, env)
	}
	s.keep(o)
	s.resolved, env.Cancelled = warm != nil, nil
	sizes := Sizes{structure.M, structure.N, structure.APattern.Len, structure.PPattern.Len, len(structure.Cones)}
	return &Reduction{sizes: sizes, small: s, env: env}, nil
}

// matches reports whether a warm start's structure has the sizes and cones of s.
func matches(warm, s *model.Structure) bool {
	if warm == s {
		return true
	}
	start := solver.WarmStart{Solution: &model.Solution{Frame: model.Frame{Problem: &model.Problem{Structure: warm}}}}
	return start.CheckSizes(s.M, s.N) == nil && start.CheckCones(s) == nil
}

// trySmall is solveSmall from the options' warm start, which is not of the active-set method.
func trySmall(p Problem, o *Options) (*Reduction, error) {
	if o.WarmStart == nil {
		return solveSmall(p, nil, o)
	}
	if err := o.WarmStart.enter(); err != nil {
		return nil, err
	}
	defer o.WarmStart.leave()
	from := o.WarmStart.reduced
	return solveSmall(p, &derivative.Site{Structure: from.Stated().Structure, Y: from.Outside.Y}, o)
}

func (s *small) solve(start []float64, o *Options) {
	limits := activeset.Limits{Steps: o.MaxIterations, Precision: model.Uniform(o.DataPrecision), Stop: o.Cancelled}
	if o.TimeLimit > 0 {
		deadline := time.Now().Add(o.TimeLimit)
		limits.Stop = func() bool { return time.Now().After(deadline) || o.Cancelled != nil && o.Cancelled() }
	}
	s.workspace.SetA(s.values.A)
	s.workspace.SetP(s.values.P)
	s.outcome = s.workspace.Solve(s.values.B, s.values.C, start, &limits)
	if o.Progress != nil {
		o.Progress(s.outcome.String())
	}
}

// certificate returns the proof that the problem is infeasible, if the method's ray is one.
func (s *small) certificate(o *Options, env kkt.Env) error {
	if s.outcome.Status != activeset.Infeasible {
		return nil
	}
	problem, err := s.site.Load(s.values, true, env)
	if err != nil {
		return err
	}
	defer problem.Release()
	problem.Precision = model.Uniform(o.DataPrecision)
	_, ray, _ := s.workspace.Point()
	if proof := problem.Certify(model.Point{Y: ray}, env); proof != nil {
		return proof
	}
	return nil
}

// keep takes what the reduction needs of a solved problem and of the options.
func (s *small) keep(o *Options) {
	s.site.X, s.site.Y, _ = s.workspace.Point()
	s.value = s.workspace.Value(s.values.C)
	s.values.B, s.values.C = s.arena.Clone(s.values.B), s.arena.Clone(s.values.C)
	if !o.Borrow {
		s.values.A, s.values.P = s.arena.Clone(s.values.A), s.arena.Clone(s.values.P)
	}
	s.options = Options{Borrow: true, Tolerance: math.Inf(1), Threads: o.Threads, MemoryLimit: o.MemoryLimit, DataPrecision: o.DataPrecision}
}

func (s *small) release() {
	s.general.Close()
	s.workspace.Release()
	s.arena.Release()
	*s = small{arena: s.arena}
	recycledSmall.Put(s)
}

// enterSmall starts a call if the reduction is an open one of the active-set method. Unless
// it returns nil, the caller must call leave.
func (r *Reduction) enterSmall() *small {
	if r == nil {
		return nil
	}
	r.life.RLock()
	if r.small == nil {
		r.life.RUnlock()
		return nil
	}
	return r.small
}

// makeGeneral returns the general reduction, which it makes at the first need.
func (s *small) makeGeneral() (general *Reduction, err error) {
	s.busy.Lock()
	defer s.busy.Unlock()
	if s.general == nil {
		a, p := s.workspace.Matrices(s.values.A, s.values.P)
		x, y, slack := s.workspace.Point()
		problem := Problem{A: matrixOf(a), B: s.values.B, C: s.values.C, P: matrixOf(p), Cones: s.site.Cones}
		s.general, err = Reduce(problem, Point{x, y, slack}, &s.options)
	}
	return s.general, err
}

func matrixOf(in matrix.Input) *Matrix {
	return &Matrix{Layout: Layout(in.Layout), Values: in.Values, ColPtr: in.ColPtr, RowIdx: in.RowIdx}
}
