package core

// Method is a way to factor the reduced system.
type Method int

// The methods. Auto takes the one with the least estimated cost.
const (
	Auto Method = iota
	Condensed
	ConeVariables
	Sparse
)

func (m Method) String() string {
	if m < Auto || m > Sparse {
		return "unknown"
	}
	return [...]string{"auto", "condensed", "cone_variables", "sparse"}[m]
}

// Options adjusts a call; nil and the zero value are the defaults. Derivatives
// read Threads and Cancelled only.
type Options struct {
	// Method forces an elimination.
	Method Method
	// Polish improves the point by Newton steps first.
	Polish bool
	// Lazy puts off the factorisation until a derivative needs it.
	Lazy bool
	// Borrow promises that A and P stay unchanged, so that they are not copied.
	Borrow bool
	// Threads bounds the threads that dOPT itself starts; 0 is one per core.
	Threads int
	// Tolerance is the residual above which a point is refused; 0 is 0.05.
	Tolerance float64
	// MemoryLimit bounds the bytes for one problem; 0 is what is available.
	MemoryLimit int64
	// Cancelled is polled between phases, from any goroutine, to stop the call.
	Cancelled func() bool
}
