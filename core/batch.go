package core

import "dopt/internal/host/parallel"

// Batch calls do for count items of the given sizes, with options to pass on.
// Small items go across the cores, one thread each. Large ones go one after another
// and use the cores themselves, as BLAS does. Results are the same either way.
func Batch(count int, item Sizes, o *Options, do func(i int, o *Options)) {
	var each Options
	if o != nil {
		each = *o
	}
	workers := 1
	if order := item.M + item.N; count > 1 && (item.A <= 1<<16 || item.A <= 16*order) && order <= 1<<16 {
		workers, each.Threads = parallel.Workers(each.Threads), 1
	}
	parallel.For(workers, count, func(i int) { do(i, &each) })
}
