package core

import (
	"fmt"
	"strings"

	"dopt/internal/diagnose"
)

// Warnings is a set of reasons to treat a result with care.
type Warnings uint32

// The warnings.
const (
	// Rough: the point is inaccurate.
	Rough = Warnings(diagnose.Rough)
	// NoDerivative: none exists, and the result is the least-squares one.
	NoDerivative = Warnings(diagnose.NoDerivative)
	// Kink: the derivative differs from side to side.
	Kink = Warnings(diagnose.Kink)
	// Inaccurate: the estimate of the derivative's error is large.
	Inaccurate = Warnings(diagnose.Inaccurate)
	// YGuessed: y was not given, and x does not determine it.
	YGuessed = Warnings(diagnose.YGuessed)
)

// String explains each warning in the set, with its remedy.
func (w Warnings) String() string { return diagnose.Warnings(w).String() }

// SolveInfo is the outcome of one JVP or VJP.
type SolveInfo struct {
	Warnings Warnings
	// Residual is relative, of the part of the system that has a solution.
	Residual float64
	// Inconsistent is the relative size of the part that has none.
	Inconsistent float64
	// Error estimates the relative error of the derivative.
	Error float64
}

// Activity counts the directions of one cone, or of all. The weakly active ones
// are among the other three kinds.
type Activity struct{ Pinned, Curved, Free, WeaklyActive int }

// Report describes a reduction.
type Report struct {
	Warnings Warnings
	// KKTResidual is that of the point, relative and free of the data's scale.
	KKTResidual float64
	// Activity is the sum over Cones, which follows Problem.Cones.
	Activity
	Cones []Activity
	// Method is Auto while a lazy reduction is not factored, and PrimalUnique
	// and DualUnique mean nothing until then.
	Method                   Method
	PrimalUnique, DualUnique bool
	// NewtonSteps were taken by polishing or by Resolve.
	NewtonSteps int
	// Resolved says that Resolve found the point.
	Resolved bool
	Backend  string
	// Solved says that Solve found it, in so many Iterations, and Stopped that a limit
	// in the options ended the search.
	Solved, Stopped bool
	Iterations      int
}

// String lays the report out for a person.
func (r Report) String() string {
	var out strings.Builder
	line := func(name, format string, args ...any) {
		fmt.Fprintf(&out, "%-14s %s\n", name, fmt.Sprintf(format, args...))
	}
	line("KKT residual", "%.1e after %d Newton steps", r.KKTResidual, r.NewtonSteps)
	line("directions", "%d pinned, %d curved, %d free", r.Pinned, r.Curved, r.Free)
	line("weakly active", "%d", r.WeaklyActive)
	if r.Method != Auto {
		answer := map[bool]string{true: "yes", false: "no"}
		line("x unique", "%s", answer[r.PrimalUnique])
		line("y unique", "%s", answer[r.DualUnique])
		line("method", "%v", r.Method)
	}
	line("back end", "%s", r.Backend)
	if r.Warnings != 0 {
		line("warning", "%v", r.Warnings)
	}
	return out.String()
}
