package memory

import (
	"encoding/binary"
	"math"
	"syscall"
)

func preferHugePages([]float64) {}

// available returns the share of the machine's memory that the kernel counts as available,
// which is the figure that the command memory_pressure prints.
func available() float64 {
	raw, err := syscall.Sysctl("hw.memsize")
	if err != nil {
		return math.Inf(1)
	}
	// Sysctl takes the number for a string, and drops its last byte if that is zero.
	var word [8]byte
	copy(word[:], raw)
	total := float64(binary.LittleEndian.Uint64(word[:]))
	percent, err := syscall.SysctlUint32("kern.memorystatus_level")
	if err != nil || percent == 0 {
		return total
	}
	resident, _ := unusedHeap()
	return total*float64(percent)/100 + resident
}
