package memory

import (
	"runtime"
	"sync"
)

// A sync.Pool hides one buffer per core from the others, and a miss on a buffer of this
// many numbers costs more than a lock.
const large = 1 << 16

// shelf holds the large buffers by size class. As in a sync.Pool, one that is not taken
// is dropped at the second collection.
var shelf struct {
	sync.Mutex
	fresh, old map[int][]*float64
	watching   bool
}

// take returns a buffer of the class, or nil.
func take(index int) *float64 {
	shelf.Lock()
	defer shelf.Unlock()
	for _, generation := range [2]map[int][]*float64{shelf.old, shelf.fresh} {
		if list := generation[index]; len(list) > 0 {
			first := list[len(list)-1]
			list[len(list)-1], generation[index] = nil, list[:len(list)-1]
			return first
		}
	}
	return nil
}

func shelve(index int, first *float64) {
	shelf.Lock()
	defer shelf.Unlock()
	if shelf.fresh == nil {
		shelf.fresh = map[int][]*float64{}
	}
	shelf.fresh[index] = append(shelf.fresh[index], first)
	watch()
}

// watch arranges for age to run after the next collection. The shelf must be locked.
func watch() {
	if !shelf.watching {
		shelf.watching = true
		runtime.AddCleanup(new(*byte), age, struct{}{})
	}
}

func age(struct{}) {
	shelf.Lock()
	defer shelf.Unlock()
	shelf.fresh, shelf.old, shelf.watching = nil, shelf.fresh, false
	if shelf.old != nil {
		watch()
	}
}

func clearShelf() {
	shelf.Lock()
	defer shelf.Unlock()
	shelf.fresh, shelf.old = nil, nil
}
