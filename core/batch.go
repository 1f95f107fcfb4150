package core

import (
	"cmp"

	"dopt/internal/engine"
)

// Batch calls do for count items of the given sizes, with options to pass on.
// Small items go across the cores, one thread each. Large ones go one after another
// and use the cores themselves, as BLAS does. Results are the same either way.
// Once memory has run out, the remaining items get ErrMemory. To solve the items, SolveBatch is faster.
func Batch(count int, item Sizes, o *Options, do func(i int, o *Options)) {
	each, whole := *cmp.Or(o, &defaults), o.internal()
	workers, share := whole.Divide(count, engine.Sizes(item))
	each.Threads, each.budget = share.Threads, share.Budget
	engine.ForEach(workers, count, func(i int) { do(i, &each) })
}
