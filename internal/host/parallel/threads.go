package parallel

import (
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
)

// chosen is what SetDefault was last given.
var chosen atomic.Int64

// Launchers such as torchrun share a machine out among processes through OMP_NUM_THREADS.
var fromEnvironment = sync.OnceValue(func() int { return outermost(os.Getenv("OMP_NUM_THREADS")) })

// outermost returns the first count in OpenMP's list of one for each level, or 0 if there is none.
func outermost(list string) int {
	first, _, _ := strings.Cut(list, ",")
	count, err := strconv.Atoi(strings.TrimSpace(first))
	if err != nil {
		return 0
	}
	return max(count, 0)
}

// SetDefault sets the number of threads of calls that request none. With 0 it is
// OMP_NUM_THREADS again, or else one for each core.
func SetDefault(threads int) { chosen.Store(int64(threads)) }

// Workers returns the number of threads that a request stands for. It is at most one for each core.
func Workers(requested int) int {
	return firstCount(runtime.GOMAXPROCS(0), requested, int(chosen.Load()), fromEnvironment())
}

// firstCount returns the first positive count, or else cores, and at most cores.
func firstCount(cores int, counts ...int) int {
	for _, count := range counts {
		if count > 0 {
			return min(count, cores)
		}
	}
	return cores
}
