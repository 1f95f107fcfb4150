package core

import "dopt/internal/engine"

// Reduction is a problem reduced at a solution. Its methods may be called
// concurrently.
type Reduction engine.Reduction

func (r *Reduction) internal() *engine.Reduction { return (*engine.Reduction)(r) }

// Close waits for the calls in progress, and recycles the reduction's memory. That
// is quicker than leaving it to the collector, which also works.
func (r *Reduction) Close() { r.internal().Close() }
