package parallel

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestEveryTaskRunsOnceUnderManyCallers(t *testing.T) {
	var callers sync.WaitGroup
	for caller := range 8 {
		callers.Add(1)
		go func() {
			defer callers.Done()
			for n := range 100 {
				counts := make([]int, 3*n)
				For(1+caller%4, n, func(i int) { For(2, 3, func(k int) { counts[3*i+k]++ }) })
				for i, count := range counts {
					if count != 1 {
						t.Errorf("task %d of %d ran %d times", i, len(counts), count)
					}
				}
			}
		}()
	}
	callers.Wait()
}

// meet returns once two tasks have called it, so one of them is on a helper.
func meet(arrived *atomic.Int32) {
	for arrived.Add(1); arrived.Load() < 2; {
		time.Sleep(10 * time.Microsecond)
	}
}

func TestPanicReachesTheCallerAfterSlowTasksEnd(t *testing.T) {
	for failing := range 20 {
		var arrived atomic.Int32
		ended := false
		func() {
			defer func() {
				if text, _ := recover().(string); !strings.HasPrefix(text, "broken") || !ended {
					t.Errorf("recovered %q; the other task had ended: %v", text, ended)
				}
			}()
			For(2, 2, func(i int) {
				meet(&arrived)
				if i == failing%2 {
					panic("broken")
				}
				time.Sleep(5 * patience)
				ended = true
			})
		}()
	}
}
