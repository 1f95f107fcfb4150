package core

import (
	"math"
	"slices"
	"sync"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/kkt"
	"dopt/internal/linalg/dense"
)

// Reduction is a problem reduced at a solution. Its methods may be called
// concurrently.
type Reduction struct {
	frame
	env      kkt.Env
	point    Point    // the solution, as given or as polished
	at       *iterate // its projection, which has the geometry
	quality  quality
	warnings Warnings
	steps    int
	resolved bool

	life   sync.RWMutex // held for reading by every call, and for writing by Close
	closed bool

	factoring sync.Mutex
	system    *kkt.System    // nil until a lazy reduction is factored
	weak      *geometry.Weak // final once it is
}

// Reduce checks that a point solves a problem, and reduces the problem there. A nil
// at.S stands for b − Ax. A nil at.Y is recovered from x, and the point is polished.
func Reduce(p Problem, at Point, o *Options) (r *Reduction, err error) {
	defer guard(&err)
	o, env, err := o.settle()
	if err != nil {
		return nil, err
	}
	d, err := load(p, conicNames, 1, o, env)
	if err != nil {
		return nil, err
	}
	return build(d, env, func(r *Reduction) error {
		if err := d.checkConvex(); err != nil {
			return err
		}
		return r.reduce(at, conicNames, o, env)
	})
}

// settle checks the options and fills in their defaults.
func (o *Options) settle() (*Options, kkt.Env, error) {
	var settled Options
	if o != nil {
		settled = *o
	}
	var err error
	switch {
	case settled.Method < Auto || settled.Method > Sparse:
		err = fail(ErrInput, "the option method is %d; use automatic (0), condensed (1), cone variables (2) or sparse (3)", settled.Method)
	case !(settled.Tolerance >= 0):
		err = fail(ErrInput, "the option tolerance is %g; it must be positive, or 0 for the default", settled.Tolerance)
	case settled.Threads < 0 || settled.MemoryLimit < 0:
		err = fail(ErrInput, "the options threads and memory limit are %d and %d; each must be positive, or 0 for the default", settled.Threads, settled.MemoryLimit)
	case settled.Tolerance == 0:
		settled.Tolerance = defaultTolerance
	}
	env := settled.during(kkt.Env{Backend: dense.Current(), Method: kkt.Method(settled.Method), MemoryLimit: settled.MemoryLimit})
	if err == nil && env.Stopped() {
		err = ErrCancelled
	}
	return &settled, env, err
}

// during returns env with the options that belong to one call.
func (o *Options) during(env kkt.Env) kkt.Env {
	env.Workers, env.Cancelled = parallel.Workers(0), nil
	if o != nil {
		env.Workers, env.Cancelled = parallel.Workers(o.Threads), o.Cancelled
	}
	env.Backend = dense.Spread(env.Backend, env.Workers)
	return env
}

// build runs fill on a new reduction of d, and recycles it if that fails.
func build(d *data, env kkt.Env, fill func(*Reduction) error) (*Reduction, error) {
	env.Cancelled = nil
	r := &Reduction{frame: frame{data: d}, env: env}
	if err := fill(r); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// reduce checks the point, finds the geometry there, polishes, and factors.
func (r *Reduction) reduce(at Point, name names, o *Options, env kkt.Env) error {
	if err := r.adopt(at, name); err != nil {
		return err
	}
	if err := r.locate(at.Y != nil, at.S != nil, env); err != nil {
		return err
	}
	if size := r.quality.uncertainty(); at.Y != nil && size > suspectLevel && !math.IsInf(o.Tolerance, 1) {
		if err := r.diagnose(r.point, r.quality, name, env); err != nil {
			return err
		}
	}
	// Polish may rescue a point somewhat beyond the tolerance.
	if (o.Polish || at.Y == nil) && r.quality.uncertainty() <= 10*o.Tolerance {
		if err := r.polish(env); err != nil {
			return err
		}
	}
	switch {
	case at.Y == nil && !(r.quality.uncertainty() <= min(o.Tolerance, suspectLevel)):
		return fail(ErrNotSolution, "y was not given, and none was found that makes %s optimal (relative residual %.2g); pass the solver's y, or a more accurate %[1]s", name.x, r.quality.uncertainty())
	case !(r.quality.uncertainty() <= o.Tolerance):
		return r.quality.refusal(o.Tolerance, name)
	}
	return r.finish(o, env)
}

// adopt checks the caller's point and copies it. What is missing starts as zero.
func (r *Reduction) adopt(at Point, name names) error {
	if at.X == nil {
		return fail(ErrInput, "%s is missing; pass the solver's primal solution", name.x)
	}
	r.point = Point{r.arena.Zeros(r.n), r.arena.Zeros(r.m), r.arena.Zeros(r.m)}
	if len(at.S) == r.m && len(r.unbounded) > 0 {
		at.S = slices.Clone(at.S)
		for _, i := range r.unbounded {
			at.S[i] = 0
		}
	}
	for _, err := range []error{checkVector(name.x, at.X, r.n), checkOptional("y", at.Y, r.m), checkOptional("s", at.S, r.m)} {
		if err != nil {
			return err
		}
	}
	copy(r.point.X, at.X)
	copy(r.point.Y, at.Y)
	copy(r.point.S, at.S)
	return nil
}

// locate scales the problem, completes the point, and projects and judges it.
func (r *Reduction) locate(hasY, hasS bool, env kkt.Env) error {
	var arena memory.Arena
	defer arena.Release()
	res := r.residualAt(r.point, &arena, env)
	if !hasS {
		copy(r.point.S, res.primal)
		clear(res.primal)
	}
	for _, unitX := range []bool{false, true} {
		r.scaling = r.scaleFor(r.unitsAt(r.point, unitX, env))
		if !hasY {
			if err := r.recoverMultipliers(env); err != nil {
				return err
			}
			res.dual = r.residualAt(r.point, &arena, env).dual
		}
		r.moveTo(r.assess(r.point, &res, env))
		// Solvers' tolerances have an absolute part, so a tiny x may be all error.
		if r.quality.uncertainty() <= suspectLevel || largest(r.point.X) > 1e-3 {
			break
		}
	}
	if env.Stopped() {
		return ErrCancelled
	}
	return nil
}

func (r *Reduction) moveTo(it *iterate, q quality) {
	if r.at != nil && r.at != it {
		r.at.release()
	}
	r.at, r.quality = it, q
}

// finish labels the weakly active directions, and factors unless that can wait.
func (r *Reduction) finish(o *Options, env kkt.Env) error {
	r.suspectKinks()
	if r.quality.kkt() > roughLevel || r.roughBesideCones(o.Polish) {
		r.warnings |= Rough
	}
	if o.Lazy {
		return nil
	}
	_, err := r.factored(env)
	return err
}

// factored returns the reduced system, and factors it on first use.
func (r *Reduction) factored(env kkt.Env) (*kkt.System, error) {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	if r.system == nil {
		system, err := factorModel(r.model(r.at.split, r.quality.uncertainty()), env)
		if err != nil {
			return nil, err
		}
		if err := r.confirmKinks(system, env); err != nil {
			system.Release()
			return nil, err
		}
		r.system = system
	}
	return r.system, nil
}

// ifFactored returns the reduced system, or nil if it was put off, and the weakly
// active directions.
func (r *Reduction) ifFactored() (*kkt.System, *geometry.Weak) {
	r.factoring.Lock()
	defer r.factoring.Unlock()
	return r.system, r.weak
}

func factorModel(m kkt.Model, env kkt.Env) (*kkt.System, error) {
	system, err := kkt.Factor(m, env)
	if err != nil {
		return nil, err
	}
	if err := system.Probe(env); err != nil {
		system.Release()
		return nil, err
	}
	return system, nil
}

// enter starts a call. Unless it fails, the caller must call leave.
func (r *Reduction) enter() error {
	if r == nil {
		return fail(ErrInput, "the reduction is nil; use one that Reduce returned")
	}
	r.life.RLock()
	if r.closed || r.data == nil {
		r.life.RUnlock()
		return ErrClosed
	}
	return nil
}

func (r *Reduction) leave() { r.life.RUnlock() }

// Close waits for the calls in progress, and recycles the reduction's memory. That
// is quicker than leaving it to the collector, which also works.
func (r *Reduction) Close() {
	if r == nil {
		return
	}
	r.life.Lock()
	defer r.life.Unlock()
	if r.closed || r.data == nil {
		return
	}
	r.closed = true
	if r.system != nil {
		r.system.Release()
	}
	r.moveTo(nil, quality{})
	r.arena.Release()
	r.system, r.weak, r.point, r.scaling = nil, nil, Point{}, scaling{}
	r.a, r.p, r.b, r.c = nil, nil, nil, nil
}
