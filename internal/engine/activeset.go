package engine

import (
	"sync"
	"sync/atomic"

	"dopt/internal/derivative"
	"dopt/internal/diagnose"
	"dopt/internal/host/memory"
	"dopt/internal/model"
	"dopt/internal/solver/activeset"
)

// activeSetSolution is a problem that the active-set method solved. It is data and a point and no
// more, since factoring again costs about as much as fetching stored factors would. For whatever
// that method declines, it makes the general solution at the same point.
type activeSetSolution struct {
	family *Family
	key    Key
	values model.Values
	site   derivative.Site
	slack  []float64
	value  float64
	// These are for the report.
	steps    int
	residual float64
	warm     bool

	storage *storage
	// A solution that is differentiated again and again keeps a workspace for itself.
	derivatives atomic.Int32
	kept        atomic.Pointer[Workspace]

	making sync.Mutex // guards made
	made   *generalSolution
}

// storage holds the numbers of some solutions of one call, until the last of them is released.
type storage struct {
	options Options // for their general solutions
	numbers []float64
	holders atomic.Int32
}

func (s *storage) release() {
	if s != nil && s.holders.Add(-1) == 0 {
		memory.Put(s.numbers)
	}
}

func (s *activeSetSolution) release() {
	s.made.release()
	s.kept.Swap(nil).Release()
	s.storage.release()
	s.values, s.made = model.Values{}, nil
}

func (s *activeSetSolution) point() model.Point {
	return model.Point{X: s.site.X, Y: s.site.Y, S: s.slack}
}

func (s *activeSetSolution) write(dst model.Point) float64 {
	copy(dst.X, s.site.X)
	copy(dst.Y, s.site.Y)
	copy(dst.S, s.slack)
	return s.value
}

func (s *activeSetSolution) report() Report {
	return s.family.ActiveSetReport(s.site.Y, s.steps, s.residual, s.warm)
}

func (s *activeSetSolution) general() (_ *generalSolution, err error) {
	s.making.Lock()
	defer s.making.Unlock()
	if s.made == nil {
		s.made, err = s.family.trust(s.values, s.point(), s.storage.options)
	}
	return s.made, err
}

// factors returns a workspace with the solution's factors, or nil. It goes back to giveBack.
func (s *activeSetSolution) factors(c Call) *Workspace {
	if c.Stopped() {
		return nil
	}
	w := s.kept.Swap(nil)
	if w == nil {
		w = s.family.Workspace(0)
	}
	if w != nil && !w.Restore(s.key, &s.values, &s.site) {
		w.Release()
		return nil
	}
	return w
}

func (s *activeSetSolution) giveBack(w *Workspace) {
	if s.derivatives.Add(1) == 1 || !s.kept.CompareAndSwap(nil, w) {
		w.Release()
	}
}

func (s *activeSetSolution) jvp(dst model.Point, d derivative.Direction, scope *derivative.Scope, c Call) (derivative.Info, error) {
	if w := s.factors(c); w != nil {
		info, ok := w.JVP(s.site, dst, &d)
		s.giveBack(w)
		if ok {
			return info, nil
		}
	}
	g, err := s.general()
	if err != nil {
		return derivative.Info{}, err
	}
	return g.jvp(dst, d, scope, c)
}

func (s *activeSetSolution) vjp(dst derivative.Gradient, seed model.Point, scope *derivative.Scope, c Call) (derivative.Info, error) {
	if w := s.factors(c); w != nil {
		info, ok := w.VJP(&s.site, &dst, &seed)
		s.giveBack(w)
		if ok {
			return info, nil
		}
	}
	g, err := s.general()
	if err != nil {
		return derivative.Info{}, err
	}
	return g.vjp(dst, seed, scope, c)
}

func (s *activeSetSolution) valueGradient(dst derivative.Gradient, scope *derivative.Scope, c Call) (diagnose.Warnings, error) {
	if activeset.GradientFits(s.site.Structure, &dst) {
		activeset.ValueGradient(s.site, dst)
		return 0, nil
	}
	g, err := s.general()
	if err != nil {
		return 0, err
	}
	return g.valueGradient(dst, scope, c)
}
