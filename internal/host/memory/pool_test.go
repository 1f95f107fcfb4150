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

func TestArenaBuffersNeverOverlap(t *testing.T) {
	var arena Arena
	for round := range 3 {
		var buffers [][]float64
		for k := range 200 {
			buffer := arena.Get((37*k + round) % (2 * slab) / (1 + k%5))
			for i := range buffer[:cap(buffer)] {
				buffer[:cap(buffer)][i] = float64(k)
			}
			buffers = append(buffers, buffer)
		}
		for k, buffer := range buffers {
			for _, value := range buffer {
				if value != float64(k) {
					t.Fatalf("round %d: buffer %g overwrote buffer %d", round, value, k)
				}
			}
		}
		arena.Release()
	}
}
