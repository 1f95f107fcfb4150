package core

import (
	"dopt/internal/fault"
	"dopt/internal/host/parallel"
)

// SetThreads bounds the threads of every later call whose Options.Threads is 0. With 0 the
// bound is OMP_NUM_THREADS again, or else one for each core. A BLAS has its own setting.
func SetThreads(count int) error {
	if count < 0 {
		return fault.Input("the count of threads is %d, but must be positive, or 0 for the default", count)
	}
	parallel.SetDefault(count)
	return nil
}
