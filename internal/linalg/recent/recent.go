// Package recent remembers what was worked out from the latest sparsity patterns, since
// a training loop brings the same ones at every step.
package recent

import (
	"bytes"
	"slices"
	"sync"
	"unsafe"
)

// Most is the number of results that a cache keeps at most.
const Most = 64

// Key is a pattern: one size, pointers and indices, and a further list. It refers to the
// caller's memory, unless Clone made it.
type Key struct {
	Size      int
	Ptr       []int
	Idx, More []int32
}

func raw[T int | int32](list []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(list))), len(list)*int(unsafe.Sizeof(T(0))))
}

func (k *Key) sameSizes(other *Key) bool {
	return k.Size == other.Size && len(k.Ptr) == len(other.Ptr) && len(k.Idx) == len(other.Idx) && len(k.More) == len(other.More)
}

// Equal compares two keys at the speed of memory.
func (k *Key) Equal(other *Key) bool {
	return k.sameSizes(other) && bytes.Equal(raw(k.Ptr), raw(other.Ptr)) && bytes.Equal(raw(k.Idx), raw(other.Idx)) && bytes.Equal(raw(k.More), raw(other.More))
}

// Clone returns a copy with memory of its own.
func (k *Key) Clone() *Key {
	return &Key{k.Size, slices.Clone(k.Ptr), slices.Clone(k.Idx), slices.Clone(k.More)}
}

// Bytes returns the memory of a clone.
func (k *Key) Bytes() float64 { return float64(8*len(k.Ptr) + 4*len(k.Idx) + 4*len(k.More)) }

// Cache holds the most recently used results, which must not change. It is safe for
// concurrent use.
type Cache[T any] struct {
	// Room is the most memory that the results and their keys take together.
	Room float64

	lock    sync.Mutex
	entries []*entry[T] // the most recently used first
}

type entry[T any] struct {
	key    *Key
	result *T
	bytes  float64
}

// Recall returns the result for a key, or nil. Patterns are compared and not hashed: most
// differ in size or soon, and a hit then takes one pass.
func (c *Cache[T]) Recall(key *Key) *T {
	var room [Most]*entry[T]
	c.lock.Lock()
	entries := room[:copy(room[:], c.entries)]
	c.lock.Unlock()
	for _, e := range entries {
		if e.key.Equal(key) {
			c.promote(e)
			return e.result
		}
	}
	return nil
}

// Remember keeps a result of so many bytes under a key that Clone made, if there is room.
func (c *Cache[T]) Remember(key *Key, result *T, bytes float64) {
	bytes += key.Bytes()
	if bytes <= c.Room {
		c.promote(&entry[T]{key, result, bytes})
	}
}

// promote puts an entry first, and drops those for which there is then no room.
func (c *Cache[T]) promote(first *entry[T]) {
	c.lock.Lock()
	defer c.lock.Unlock()
	at := slices.Index(c.entries, first)
	if at < 0 {
		at, c.entries = len(c.entries), append(c.entries, nil)
	}
	copy(c.entries[1:at+1], c.entries)
	c.entries[0] = first
	total := 0.0
	for i, e := range c.entries {
		total += e.bytes
		if total > c.Room || i == Most {
			c.entries = slices.Delete(c.entries, i, len(c.entries))
			return
		}
	}
}
