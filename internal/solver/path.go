package solver

import (
	"errors"
	"math"

	"dopt/internal/host/memory"
	"dopt/internal/model"
	"dopt/internal/solver/interior"
	"dopt/internal/tolerance"
)

// path drives the interior-point method, for every purpose. It offers the predicted solution each time
// that it has come much nearer.
type path struct {
	*interior.Method
	search *search
	// point is room for a point of the problem.
	point model.Point
	// handOver is the predicted error at which the next offer is made.
	handOver float64
	// offset is the last distance from the central point of a smoothed problem, and 0 for an exact one.
	offset float64
	// curved says that the problem is an exact one with curved cones. No other can lack a solution and a ray.
	curved bool
	// growth is the share by which the last step has enlarged x. It has died away by the time that a solution is near.
	growth float64
	arena  memory.Arena
}

// openPath sets the method up for a frame's problem. The caller starts it, and releases it.
func (c *search) openPath(f model.Frame) (*path, error) {
	method, err := interior.New(f, c.env)
	if err != nil {
		return nil, err
	}
	p := &path{Method: method, search: c, handOver: tolerance.HandOver, curved: f.Smoothing == 0 && len(f.Groups) > 0}
	p.point = model.Point{X: p.arena.Get(f.N), Y: p.arena.Get(f.M), S: p.arena.Get(f.M)}
	if f.Smoothing > 0 {
		p.handOver, p.offset = tolerance.CentralHandOver, math.Inf(1)
	} else if len(f.Groups) == 0 {
		p.handOver = tolerance.PolyhedralHandOver
	}
	return p, nil
}

// openPathNear starts on the central path near an iterate, by smoothing its projection. The
// further it is from solving the problem, the larger the μ.
func (c *search) openPathNear(f model.Frame, at *model.Iterate) (*path, error) {
	p, err := c.openPath(f)
	if err != nil {
		return nil, err
	}
	mu := max(min(1, tolerance.RestartShare*at.Worst), f.Smoothing*f.Cost)
	centre := f.Project(at.X, at.V, mu, c.env)
	defer centre.Release()
	p.StartAt(centre.Point, mu/f.Cost)
	return p, nil
}

func (p *path) release() {
	p.Release()
	p.arena.Release()
}

// follow iterates until offer accepts a point, and then returns nil. Before each iteration it calls
// checkpoint, whose error ends it. If the method can get no further, the error is interior.ErrStalled.
func (p *path) follow(checkpoint func() error, offer func(from model.Point) (bool, error)) error {
	defer func() { p.search.runaway = p.search.runaway || p.Size > tolerance.Outlier }()
	for {
		p.report()
		if err := checkpoint(); err != nil {
			return err
		}
		if err := p.search.interruption(); err != nil {
			return err
		}
		if p.Iterations == tolerance.Iterations {
			return interior.ErrStalled
		}
		if err := p.Predict(); err != nil {
			return err
		}
		if p.due() {
			p.search.runaway = p.search.runaway || p.curved && p.growth > tolerance.Refusal
			p.Limit(p.point)
			if accepted, err := offer(p.point); accepted || err != nil {
				return err
			}
		}
		p.search.iterations++
		size := p.Size
		if err := p.Correct(); err != nil {
			return err
		}
		p.growth = p.Size/size - 1
	}
}

func (p *path) report() {
	if p.search.Progress == nil {
		return
	}
	if p.Iterations == 0 {
		p.search.say("iteration      objective    primal      dual       gap   step")
	}
	p.search.say("%9d %14.7e %9.1e %9.1e %9.1e %6.3f", p.search.iterations, p.Objective, p.Primal, p.Dual, p.Gap, p.Taken)
}

// due reports whether it is time for an offer.
func (p *path) due() bool {
	if last := p.offset; last > 0 {
		p.offset = max(p.Offset, tolerance.Rounding)
		return p.Offset <= p.handOver || p.Offset < tolerance.Centred && p.Offset > last/2
	}
	level := p.Error() * max(1-p.Predicted, 1.0/tolerance.HandOverGain)
	if level > p.handOver {
		return false
	}
	p.handOver = level / tolerance.HandOverGain
	return true
}

// ended reports whether follow's error only says that the path goes no further.
func ended(err error) bool { return errors.Is(err, interior.ErrStalled) || errors.Is(err, errStopped) }
