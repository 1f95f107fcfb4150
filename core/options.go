package core

import (
	"time"

	"dopt/internal/batch"
	"dopt/internal/fault"
	"dopt/internal/host/parallel"
	"dopt/internal/kkt"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
	"dopt/internal/solver"
)

// Method is a way to factor the reduced system.
type Method int

// The methods. Auto takes the one with the least estimated cost.
const (
	Auto Method = iota
	Condensed
	ConeVariables
	Sparse
)

func (m Method) String() string {
	if m < Auto || m > Sparse {
		return "unknown"
	}
	return [...]string{"auto", "condensed", "cone_variables", "sparse"}[m]
}

// Options adjusts a call; nil and the zero value are the defaults. Derivatives
// read Threads, Cancelled and Scope only.
type Options struct {
	// Method forces an elimination.
	Method Method
	// Polish improves the point by Newton steps first.
	Polish bool
	// Lazy puts off the factorisation until a derivative needs it.
	Lazy bool
	// Borrow promises that A and P stay unchanged, so that they are not copied.
	Borrow bool
	// Threads bounds the threads that dOPT itself starts; 0 is as SetThreads says.
	Threads int
	// Tolerance is the residual above which a point is refused; 0 is 0.05.
	Tolerance float64
	// MemoryLimit bounds the bytes for one problem; 0 is what is available.
	MemoryLimit int64
	// Cancelled is polled between phases, from any goroutine, to stop the call.
	Cancelled func() bool
	// WarmStart is the reduction of a nearby problem, for Solve to start from. For Reduce
	// it is the one whose Resolve failed on this problem. The new
	// one inherits its count of failures, and after two in a row Resolve backs off.
	WarmStart *Reduction
	// Scope narrows a derivative's warnings to what the caller reads and can move.
	Scope *Scope
	// DataPrecision is the relative rounding of the data, such as 6e-8 for numbers that
	// were float32. A problem that misses feasibility by no more is solved. 0 is float64's.
	DataPrecision float64
	// Smoothing, if it is positive, asks for the point on the central path at this μ: the
	// minimiser of the objective plus μ times the cones' barriers. Its derivatives are exact
	// and have no kinks. Reduce takes a solution of the exact problem, and moves it there.
	Smoothing float64
	// MaxIterations and TimeLimit stop Solve; 0 sets no limit.
	MaxIterations int
	TimeLimit     time.Duration
	// Progress, if it is not nil, gets a line of text for each iteration of Solve.
	Progress func(line string)

	budget   *batch.Budget
	proposal solver.Proposal
}

// Scope describes a problem that is part of a larger computation, such as the conic form
// of a model, whose auxiliary variables nobody reads. Fill each half with random numbers,
// mapped as real seeds and directions are. An empty half stands for everything.
type Scope struct {
	// Outputs is a generic seed among the outputs that the caller reads.
	Outputs Point
	// Parameters is a generic direction among the data that the caller can move.
	Parameters Direction
}

var defaults Options

// environment checks the options, and returns what a call with them may use.
func (o *Options) environment() (kkt.Env, error) {
	var err error
	switch {
	case o.Method < Auto || o.Method > Sparse:
		err = fault.Input("the option method is %d; use automatic (0), condensed (1), cone variables (2) or sparse (3)", o.Method)
	case !(o.Tolerance >= 0):
		err = fault.Input("the option tolerance is %g; it must be positive, or 0 for the default", o.Tolerance)
	case !(o.DataPrecision >= 0 && o.DataPrecision < 1):
		err = fault.Input("the option data precision is %g; it must be a relative rounding such as 6e-8, or 0 for that of float64", o.DataPrecision)
	case !(o.Smoothing == 0 || o.Smoothing >= 1/matrix.Largest && o.Smoothing <= matrix.Largest):
		err = fault.Input("the option smoothing is %g; it must be a positive number in the objective's units, such as 0.01, or 0 for none", o.Smoothing)
	case o.MaxIterations < 0 || o.TimeLimit < 0:
		err = fault.Input("the limits on iterations and time are %d and %v; each must be positive, or 0 for none", o.MaxIterations, o.TimeLimit)
	case o.Threads < 0 || o.MemoryLimit < 0:
		err = fault.Input("the options threads and memory limit are %d and %d; each must be positive, or 0 for the default", o.Threads, o.MemoryLimit)
	}
	env := o.during(kkt.Env{Backend: dense.Current(), Method: kkt.Method(o.Method), MemoryLimit: o.MemoryLimit})
	if err == nil && env.Stopped() {
		err = ErrCancelled
	}
	return env, err
}

// during returns env with the options that belong to one call.
func (o *Options) during(env kkt.Env) kkt.Env {
	if o == nil {
		o = &defaults
	}
	env.Workers, env.Cancelled = parallel.Workers(o.Threads), o.Cancelled
	env.Backend = dense.Spread(env.Backend, env.Workers)
	return env
}
