package sparse

import (
	"bytes"
	"hash/maphash"
	"slices"
	"sync"
	"unsafe"
)

// The cache keeps at most so many analyses, and so many bytes.
const cacheEntries, cacheBytes = 64, 128 << 20

type cacheEntry struct {
	hash     uint64
	symbolic *Symbolic
	bytes    float64
}

var (
	cacheSeed = maphash.MakeSeed()
	cacheLock sync.Mutex
	cache     []*cacheEntry // the most recently used first
)

// key is a pattern's pointers and indices, and its late nodes. The last pointer
// is the number of indices, so the three can be joined without ambiguity once
// the order is known.
type key [3][]byte

func raw[T int | int32](list []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(list))), len(list)*int(unsafe.Sizeof(T(0))))
}

func (k *key) hash() (sum uint64) {
	for _, part := range k {
		sum = 31*sum + maphash.Bytes(cacheSeed, part)
	}
	return sum
}

// Matches reports whether s is what Cached returned for these arguments.
func (s *Symbolic) Matches(p Pattern, late []int32) bool {
	k := key{raw(p.Ptr), raw(p.Idx), raw(late)}
	rest, ok := s.key, s.n == p.N && s.entries == len(p.Idx)
	for i := 0; ok && i < len(k); i++ {
		rest, ok = bytes.CutPrefix(rest, k[i])
	}
	return ok && len(rest) == 0
}

// Cached is Analyse, remembering the latest patterns. It keeps none of its arguments.
func Cached(p Pattern, late []int32, cancelled func() bool) (*Symbolic, error) {
	k := key{raw(p.Ptr), raw(p.Idx), raw(late)}
	hash := k.hash()
	if e := recall(hash); e != nil && e.symbolic.Matches(p, late) {
		return e.symbolic, nil
	}
	s, err := Analyse(p, late, cancelled)
	if err != nil {
		return nil, err
	}
	s.key = bytes.Join(k[:], nil)
	// Until its rows are laid out, an analysis holds on to its graph and tree.
	size := s.ownBytes() + float64(len(k[0])+len(k[1])+len(k[2]))
	if s.layOut != nil {
		size += float64(16*s.entries + 48*s.n)
	}
	if size <= cacheBytes {
		remember(&cacheEntry{hash, s, size})
	}
	return s, nil
}

func recall(hash uint64) *cacheEntry {
	cacheLock.Lock()
	defer cacheLock.Unlock()
	for i, e := range cache {
		if e.hash == hash {
			copy(cache[1:i+1], cache)
			cache[0] = e
			return e
		}
	}
	return nil
}

func remember(entry *cacheEntry) {
	cacheLock.Lock()
	defer cacheLock.Unlock()
	cache = slices.DeleteFunc(cache, func(e *cacheEntry) bool { return e.hash == entry.hash })
	cache = slices.Insert(cache, 0, entry)
	total := 0.0
	for i, e := range cache {
		total += e.bytes
		if total > cacheBytes || i == cacheEntries {
			cache = slices.Delete(cache, i, len(cache))
			return
		}
	}
}
