package core

import (
	"dopt/internal/batch"
	"dopt/internal/host/parallel"
	"dopt/internal/solver"
)

func init() {
	batch.Propose = func(options any, p solver.Proposal) { options.(*Options).proposal = p }
}

// Batch calls do for count items of the given sizes, with options to pass on.
// Small items go across the cores, one thread each. Large ones go one after another
// and use the cores themselves, as BLAS does. Results are the same either way.
// Once memory has run out, the remaining items get ErrMemory.
func Batch(count int, item Sizes, o *Options, do func(i int, o *Options)) {
	var each Options
	if o != nil {
		each = *o
	}
	var workers int
	workers, each.Threads = batch.Threads(each.Threads, count, item.M+item.N, item.A)
	each.budget = new(batch.Budget)
	parallel.For(workers, count, func(i int) { do(i, &each) })
}
