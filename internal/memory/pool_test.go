package memory

import (
	"runtime"
	"testing"
	"time"
)

func TestSizeClassesHoldTheirSizesAndWasteLittle(t *testing.T) {
	for n := smallest; n < 1<<40; n += 1 + n/37 {
		index, capacity := class(n)
		if again, same := class(capacity); capacity < n || capacity > n+n/8 || again != index || same != capacity {
			t.Fatalf("%d numbers get class %d of %d, which is class %d of %d", n, index, capacity, again, same)
		}
	}
}

func TestLargeBufferIsReusedAndThenDropped(t *testing.T) {
	first := Get(large)
	Put(first)
	if again := Get(large - 1); &again[0] != &first[0] {
		t.Fatal("the buffer was not reused")
	}
	Put(first)
	for range 500 {
		runtime.GC()
		shelf.Lock()
		empty := shelf.fresh == nil && shelf.old == nil
		shelf.Unlock()
		if empty {
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
	t.Error("the buffer was never dropped")
}
