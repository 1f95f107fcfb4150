package core

import (
	"cmp"
	"time"

	"dopt/internal/engine"
	"dopt/internal/kkt"
	"dopt/internal/model"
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

	budget *engine.Budget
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

// call returns the options of a derivative, but for its scope.
func (o *Options) call() engine.Call {
	if o == nil {
		return engine.Call{}
	}
	return engine.Call{Threads: o.Threads, Cancelled: o.Cancelled}
}

// internal returns all the options but the warm start and the scope.
func (o *Options) internal() engine.Options {
	o = cmp.Or(o, &defaults)
	own := engine.Options{
		Call: o.call(), Method: kkt.Method(o.Method), Polish: o.Polish, Lazy: o.Lazy, Borrow: o.Borrow, Tolerance: o.Tolerance,
		MemoryLimit: o.MemoryLimit, Precision: model.Uniform(o.DataPrecision), Smoothing: o.Smoothing,
		MaxIterations: o.MaxIterations, TimeLimit: o.TimeLimit, Budget: o.budget,
	}
	if progress := o.Progress; progress != nil {
		own.Progress = func(_ int, line string) { progress(line) }
	}
	return own
}

func (o *Options) warmStart() *engine.Reduction { return cmp.Or(o, &defaults).WarmStart.internal() }
