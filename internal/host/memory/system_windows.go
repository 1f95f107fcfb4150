package memory

import (
	"math"
	"syscall"
	"unsafe"
)

func preferHugePages([]float64) {}

// memoryStatus is MEMORYSTATUSEX.
type memoryStatus struct {
	length, load                                   uint32
	totalPhysical, availablePhysical               uint64
	totalCommit, availableCommit                   uint64
	totalVirtual, availableVirtual, availableExtra uint64
}

var globalMemoryStatus = syscall.NewLazyDLL("kernel32.dll").NewProc("GlobalMemoryStatusEx")

// available returns the less of the free physical memory and what the process may still
// commit. Windows does not overcommit, so Go would stop the process past the second.
func available() float64 {
	status := memoryStatus{length: uint32(unsafe.Sizeof(memoryStatus{}))}
	answered, _, _ := globalMemoryStatus.Call(uintptr(unsafe.Pointer(&status)))
	if answered == 0 {
		return math.Inf(1)
	}
	resident, _ := unusedHeap()
	return float64(min(status.availablePhysical, status.availableCommit)) + resident
}
