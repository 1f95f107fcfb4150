package engine

import (
	"time"

	"dopt/internal/fault"
	"dopt/internal/host/parallel"
	"dopt/internal/kkt"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// Call holds the options that every call has, and all that a derivative has.
type Call struct {
	Threads   int
	Cancelled func() bool
}

// Options are those of a call that makes reductions. They mean what their namesakes in package core do.
type Options struct {
	Call
	Method               kkt.Method
	Polish, Lazy, Borrow bool
	Tolerance            float64
	MemoryLimit          int64
	Precision            model.Precision
	Smoothing            float64
	// These limit or watch each item's solve. They take no part in choosing its method.
	MaxIterations int
	TimeLimit     time.Duration
	Progress      func(item int, line string)

	Budget *Budget
}

// Check refuses options that are out of range, and a call that has been cancelled.
func (o *Options) Check() error {
	p := &o.Precision
	switch {
	case o.Method < kkt.Auto || o.Method > kkt.Sparse:
		return fault.Input("the option method is %d; use automatic (0), condensed (1), cone variables (2) or sparse (3)", o.Method)
	case !(o.Tolerance >= 0):
		return fault.Input("the option tolerance is %g; it must be positive, or 0 for the default", o.Tolerance)
	case !(min(p.A, p.B, p.C, p.P) >= 0 && p.Coarsest() < 1):
		return fault.Input("the option data precision is %g; it must be a relative rounding such as 6e-8, or 0 for that of float64", p.Coarsest())
	case !(o.Smoothing == 0 || o.Smoothing >= 1/matrix.Largest && o.Smoothing <= matrix.Largest):
		return fault.Input("the option smoothing is %g; it must be a positive number in the objective's units, such as 0.01, or 0 for none", o.Smoothing)
	case o.MaxIterations < 0 || o.TimeLimit < 0:
		return fault.Input("the limits on iterations and time are %d and %v; each must be positive, or 0 for none", o.MaxIterations, o.TimeLimit)
	case o.Threads < 0 || o.MemoryLimit < 0:
		return fault.Input("the options threads and memory limit are %d and %d; each must be positive, or 0 for the default", o.Threads, o.MemoryLimit)
	case o.Stopped():
		return fault.ErrCancelled
	}
	return nil
}

// Stopped reports whether the call has been cancelled.
func (c Call) Stopped() bool { return c.Cancelled != nil && c.Cancelled() }

// env returns what a call that makes a reduction may use.
func (o *Options) env() kkt.Env {
	return o.during(kkt.Env{Backend: dense.Current(), Method: o.Method, MemoryLimit: o.MemoryLimit})
}

// during returns env with the options that belong to one call.
func (c Call) during(env kkt.Env) kkt.Env {
	env.Workers, env.Cancelled = parallel.Workers(c.Threads), c.Cancelled
	env.Backend = dense.Spread(env.Backend, env.Workers)
	return env
}
