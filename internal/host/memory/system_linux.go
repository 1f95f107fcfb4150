package memory

import (
	"math"
	"os"
	"path"
	"strconv"
	"strings"
	"syscall"
	"unsafe"
)

// preferHugePages cuts the cost of first touching a large buffer several times.
func preferHugePages(buffer []float64) {
	if len(buffer) < 1<<19 {
		return
	}
	bytes := unsafe.Slice((*byte)(unsafe.Pointer(&buffer[0])), 8*len(buffer))
	skip := int(-uintptr(unsafe.Pointer(&bytes[0])) % uintptr(os.Getpagesize()))
	_ = syscall.Madvise(bytes[skip:], syscall.MADV_HUGEPAGE) // only advice
}

// available returns the least of what the machine, the control groups and the
// limits on address space and data leave.
func available() float64 {
	resident, mapped := unusedHeap()
	room := math.Inf(1)
	if free, ok := field("/proc/meminfo", "MemAvailable:"); ok {
		room = 1024 * free
	}
	room = min(room, groupRoom()) + resident
	for resource, key := range map[int]string{syscall.RLIMIT_AS: "VmSize:", syscall.RLIMIT_DATA: "VmData:"} {
		var limit syscall.Rlimit
		if syscall.Getrlimit(resource, &limit) == nil && limit.Cur < math.MaxInt64 {
			used, _ := field("/proc/self/status", key)
			// Go maps its heap 64 MiB at a time, and BLAS and new threads map more.
			room = min(room, float64(limit.Cur)-1024*used+mapped-(192<<20))
		}
	}
	return max(room, 0)
}

// groupRoom returns what the process's control groups, of either version, and
// their ancestors leave. File cache that can be dropped counts as free.
func groupRoom() float64 {
	room := math.Inf(1)
	groups, _ := os.ReadFile("/proc/self/cgroup")
	for line := range strings.Lines(string(groups)) {
		parts := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(parts) < 3 || parts[1] != "" && parts[1] != "memory" {
			continue
		}
		root, limitFile, usedFile, cacheKey := "/sys/fs/cgroup", "memory.max", "memory.current", "inactive_file "
		if parts[1] == "memory" {
			root, limitFile, usedFile, cacheKey = root+"/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file "
		}
		for group := path.Clean("/" + parts[2]); ; group = path.Dir(group) {
			if limit, ok := field(path.Join(root, group, limitFile), ""); ok {
				used, _ := field(path.Join(root, group, usedFile), "")
				cache, _ := field(path.Join(root, group, "memory.stat"), cacheKey)
				room = min(room, limit-used+cache)
			}
			if group == "/" {
				break
			}
		}
	}
	return room
}

// field returns the number that follows key at the start of a line of a file.
func field(file, key string) (float64, bool) {
	text, _ := os.ReadFile(file)
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, key); ok {
			number, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
			value, err := strconv.ParseFloat(number, 64)
			return value, err == nil
		}
	}
	return 0, false
}
