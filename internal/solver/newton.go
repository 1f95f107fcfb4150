package solver

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/solver/interior"
	"dopt/internal/tolerance"
)

// newton is Newton's method on the optimality conditions in (x, v). With their
// residual as its right-hand side, the reduced system gives the step.
type newton struct {
	model.Frame
	*search
	// at is held by this.
	at *model.Iterate
	// own is the last factorisation made here. lent is someone else's, which serves until then.
	own, lent *kkt.System
	// lengths is how many lengths of a step are tried, and left how many factorisations may be made.
	lengths, left int
	taken         int
}

// finish runs Newton's method from an iterate, which it takes over. It moves s to the result if that has
// a lower residual, and reports whether that is as low as the data allow. lent may be nil.
func (c *search) finish(s *model.Solution, f model.Frame, start *model.Iterate, lent *kkt.System, lengths, factorisations int) (bool, error) {
	n := newton{Frame: f, search: c, at: start, lent: lent, lengths: lengths, left: factorisations}
	defer n.release()
	before := start.Worst
	err := n.descend()
	c.budget -= factorisations - n.left
	if err != nil {
		return false, err
	}
	if c.Progress != nil {
		c.say("Newton's method takes the residual from %.1e to %.1e in %d steps and %d factorisations", before, n.at.Worst, n.taken, factorisations-n.left)
	}
	if s.At == nil || s.At == n.at || n.at.Worst < s.At.Worst {
		c.steps += n.taken
		s.Frame = f
		moveTo(s, n.at.Hold())
		if n.own != nil && n.own.Split.Same(n.at.Split) {
			s.System, n.own = n.own, nil
		}
	}
	return n.at.Worst <= tolerance.Solved+tolerance.Roundings*f.Precision.Constraints(), nil
}

// moveTo moves a solution to an iterate that has its residual, and takes that over.
func moveTo(s *model.Solution, it *model.Iterate) {
	s.MoveTo(it, s.QualityOf(it))
	s.Point = it.Point
}

// finishFrom is finish for a point of a problem, in that point's own units.
func (c *search) finishFrom(s *model.Solution, p *model.Problem, from model.Point, lent *kkt.System, factorisations int) (bool, error) {
	f := s.Frame
	if !f.Fitted || f.Problem != p {
		f = frameAt(p, from, c.env)
	}
	start := f.IterateAt(from, c.env)
	if start == nil {
		return false, nil
	}
	return c.finish(s, f, start, lent, 1, factorisations)
}

// converge lowers a solution's residual as far as so many factorisations can: by full Newton steps if
// those work. They fail when the active set or a rank is about to change in ways that their linearisation
// cannot see. It then goes by way of the central path, or by shorter steps where that would not fit in memory.
func (c *search) converge(s *model.Solution, lent *kkt.System, factorisations int) error {
	s.Complete(s.At, c.env)
	c.budget = max(factorisations, 0)
	solved, err := c.finish(s, s.Frame, s.At.Hold(), lent, 1, c.budget)
	if solved || err != nil || c.budget == 0 {
		return err
	}
	if s.Smoothing == 0 {
		if err := c.rejoinPath(s); !tooLarge(err) {
			return err
		}
	}
	_, err = c.finish(s, s.Frame, s.At.Hold(), nil, tolerance.StepHalvings, c.budget)
	return err
}

// rejoinPath takes interior-point steps from near a solution's iterate, until Newton steps work again.
func (c *search) rejoinPath(s *model.Solution) error {
	if s.System != nil {
		s.System.Release()
		s.System = nil
	}
	p, err := c.openPathNear(s.Frame, s.At)
	if err != nil {
		return err
	}
	defer p.release()
	offer := func(from model.Point) (bool, error) { return c.finishFrom(s, s.Problem, from, nil, c.budget) }
	err = p.follow(func() error {
		if c.budget == 0 {
			return interior.ErrStalled
		}
		c.budget--
		return nil
	}, offer)
	if !ended(err) {
		return err
	}
	if p.Error() < s.At.Worst {
		p.Current(p.point)
		_, err = offer(p.point)
		return err
	}
	return nil
}

func (n *newton) release() {
	n.dropSystem()
	n.at.Release()
}

// system returns the factorisation in use, or nil.
func (n *newton) system() *kkt.System {
	if n.own != nil {
		return n.own
	}
	return n.lent
}

func (n *newton) dropSystem() {
	if n.own != nil {
		n.own.Release()
	}
	n.own, n.lent = nil, nil
}

// moveTo takes over one hold on an iterate.
func (n *newton) moveTo(it *model.Iterate) {
	n.at.Release()
	n.at = it
}

// descend takes Newton steps while they lower the residual well. A factorisation serves for as
// long as it keeps doing so.
func (n *newton) descend() error {
	n.freeImpliedBounds()
	fresh := false
	for n.at.Worst > tolerance.Exact {
		if n.system() != nil {
			before := n.at.Merit
			if err := n.step(); err != nil {
				return err
			}
			if n.at.Merit < before/tolerance.ReuseGain {
				fresh = false
				continue
			}
			stalled := n.at.Merit > before*(1-0.5/float64(n.lengths))
			// Before any step, a lent factorisation is as good as a fresh one.
			if fresh && stalled || n.lent != nil && n.taken == 0 {
				break
			}
		}
		// The verdict's correction does the rest, but it leaves the geometry of a curved cone as it is.
		if n.at.Worst <= tolerance.Solved && (n.system() != nil || !n.proposed || model.Flat(n.at.Split)) {
			break
		}
		var err error
		fresh, err = n.refactor()
		if !fresh {
			return err
		}
	}
	return nil
}

// impliedBounds returns the bounds that are kept free. A barrier leaves none so.
func impliedBounds(p *model.Problem) []model.ImpliedBound {
	if p.Smoothing > 0 {
		return nil
	}
	return p.ImpliedBounds()
}

// freeImpliedBounds hands their multipliers to their cones, which leaves Aᵀy as it is.
func (n *newton) freeImpliedBounds() {
	var v []float64
	for _, bound := range impliedBounds(n.Problem) {
		i, lead := bound.Row, bound.Lead
		if n.at.V[i] >= 0 {
			continue
		}
		if v == nil {
			v = memory.Get(n.M)
			copy(v, n.at.V)
		}
		v[lead] += bound.Factor * v[i] * n.Row[i] / n.Row[lead]
		v[i] = 0
	}
	if v != nil {
		n.moveTo(n.Evaluate(n.at.X, v, n.env))
		memory.Put(v)
	}
}

// refactor factors the system at the iterate, and reports whether it could. A system that looks
// indefinite only ends the descent, since a poor scale can make it so. So does one that is too large,
// since the solution's own may be smaller.
func (n *newton) refactor() (bool, error) {
	if n.left <= 0 || n.interruption() != nil && !n.Deadline.IsZero() {
		return false, nil
	}
	n.left--
	n.lent = nil
	err := n.factor(n.Model(n.at.Split, n.at.Worst))
	if err == nil {
		return true, nil
	}
	n.dropSystem()
	if errors.Is(err, kkt.ErrIndefinite) || tooLarge(err) {
		return false, nil
	}
	return false, err
}

func (n *newton) factor(m kkt.Model) (err error) {
	if n.own == nil {
		n.own, err = model.Factor(m, n.env)
		return err
	}
	if err := n.own.Refactor(m, n.env); err != nil {
		return err
	}
	return n.own.Probe(n.env)
}

// step moves along the direction that the factorisation gives, halving it until the residual falls.
func (n *newton) step() error {
	var arena memory.Arena
	defer arena.Release()
	dx, dy, dv := arena.Get(n.N), arena.Get(n.M), arena.Get(n.M)
	x, v := arena.Get(n.N), arena.Get(n.M)
	system, r := n.system(), &n.at.Residual
	if system.Regular() && system.Split != n.at.Split {
		system.Approximate(dx, dy, r.Dual, r.Primal, n.env)
	} else if _, err := system.Solve(dx, dy, r.Dual, r.Primal, n.env); err != nil {
		return err
	}
	n.SlackChange(dv, dx, r.Primal, n.env)
	n.Pack(dv, dv, dy)
	for k, t := 0, 1.0; k < n.lengths; k, t = k+1, t/2 {
		if n.env.Stopped() {
			return fault.ErrCancelled
		}
		next := iterateAt(n.Frame, floats.AddScaledTo(x, n.at.X, t, dx), floats.AddScaledTo(v, n.at.V, t, dv), n.env)
		if next == nil {
			return nil
		}
		if next.Merit < n.at.Merit {
			n.moveTo(next)
			n.taken++
			return nil
		}
		next.Release()
	}
	return nil
}

// iterateAt returns the iterate to which a step has led, or nil if that is out of range. It may change v.
func iterateAt(f model.Frame, x, v []float64, env kkt.Env) *model.Iterate {
	if !(model.Largest(x) < math.Inf(1) && model.Largest(v) < tolerance.SafeToSquare) {
		return nil
	}
	for _, bound := range impliedBounds(f.Problem) {
		v[bound.Row] = max(v[bound.Row], 0)
	}
	return f.Evaluate(x, v, env)
}
