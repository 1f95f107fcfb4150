package solver

import (
	"errors"
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/solver/interior"
	"dopt/internal/tolerance"
)

// centralPath drives the interior-point method, and hands its predicted solution to Newton's
// method each time that it has come much nearer.
type centralPath struct {
	*interior.Method
	// point is room for a point of the problem.
	point model.Point
	// handOver is the predicted error at which Newton's method is tried next.
	handOver float64
	// offset is the last distance from the central point of a smoothed problem, and 0 for an exact one.
	offset float64
	arena  memory.Arena
}

func (p *centralPath) open(f model.Frame, env kkt.Env) (err error) {
	p.Method, err = interior.New(f, env)
	if err != nil {
		return err
	}
	p.point = model.Point{X: p.arena.Get(f.N), Y: p.arena.Get(f.M), S: p.arena.Get(f.M)}
	switch {
	case f.Smoothing > 0:
		p.handOver, p.offset = tolerance.CentralHandOver, math.Inf(1)
	case len(f.Groups) == 0:
		p.handOver, p.offset = tolerance.PolyhedralHandOver, 0
	default:
		p.handOver, p.offset = tolerance.HandOver, 0
	}
	return nil
}

func (p *centralPath) release() {
	p.Release()
	p.arena.Release()
}

// iterate takes one step. Before it, if the time has come, it calls try with the predicted
// solution, and it takes no step if that reports success.
func (p *centralPath) iterate(try func(from model.Point) (bool, error)) (done bool, err error) {
	err = p.Predict()
	if err != nil {
		return false, err
	}
	if p.due() {
		p.Limit(p.point)
		done, err = try(p.point)
		if done || err != nil {
			return done, err
		}
	}
	return false, p.Correct()
}

// due reports whether it is time for Newton's method.
func (p *centralPath) due() bool {
	if last := p.offset; last > 0 {
		p.offset = max(p.Offset, tolerance.Rounding)
		return p.Offset <= p.handOver || p.Offset < tolerance.Centred && p.Offset > last/2
	}
	level := p.Error() * max(1-p.Predicted, 1.0/tolerance.PredictorGain)
	if level > p.handOver {
		return false
	}
	p.handOver = level / tolerance.HandOverGain
	return true
}

// startNear starts on the central path near an iterate, by smoothing its projection. The
// further it is from solving the problem, the larger the μ.
func (p *centralPath) startNear(f model.Frame, at *model.Iterate, env kkt.Env) {
	mu := max(min(1, tolerance.RestartShare*at.Worst), f.Smoothing*f.Cost)
	centre := f.Project(at.X, at.V, mu, env)
	defer centre.Release()
	p.StartAt(centre.Point, mu/f.Cost)
}

// iterateAt returns the iterate of Newton's method for a point, or nil if that is out of range.
func iterateAt(f model.Frame, at model.Point, env kkt.Env) *model.Iterate {
	v := memory.Get(f.M)
	defer memory.Put(v)
	f.Pack(v, at.S, at.Y)
	if !(model.Largest(v)+model.Largest(at.X) < math.Inf(1) && model.Largest(v) < tolerance.LargestScaled) {
		return nil
	}
	return f.Evaluate(at.X, v, 0, env)
}

// followPath is the way round for Newton's method when the active set or a rank is about to
// change in ways that its linearisation cannot see. Smoothing the projection gives a point
// on the central path near the iterate, and interior-point steps go on from there.
func (n *newton) followPath() error {
	var p centralPath
	err := p.open(n.Frame, n.env)
	if err != nil {
		return err
	}
	defer p.release()
	n.dropSystem()
	p.startNear(n.Frame, n.at, n.env)
	try := func(from model.Point) (bool, error) {
		start := iterateAt(n.Frame, from, n.env)
		if start == nil {
			return false, nil
		}
		err := n.tryFrom(start)
		return n.solved(), err
	}
	for done := false; !done && err == nil && n.budget > 0; n.steps++ {
		n.budget--
		done, err = p.iterate(try)
	}
	if !errors.Is(err, interior.ErrStalled) {
		return err
	}
	if p.Error() < n.at.Worst {
		p.Current(p.point)
		_, err = try(p.point)
		return err
	}
	return nil
}
