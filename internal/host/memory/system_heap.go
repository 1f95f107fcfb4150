//go:build linux || darwin || windows

package memory

import "runtime/metrics"

// unusedHeap returns the bytes that Go can hand out again without asking the system:
// those that are still resident, and all that are mapped.
func unusedHeap() (resident, mapped float64) {
	unused := []metrics.Sample{{Name: "/memory/classes/heap/free:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(unused)
	resident = float64(unused[0].Value.Uint64())
	return resident, resident + float64(unused[1].Value.Uint64())
}
