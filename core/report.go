package core

import (
	"fmt"
	"strings"
)

// Warnings is a set of reasons to treat a result with care.
type Warnings uint32

// The warnings.
const (
	// Rough: the point is inaccurate.
	Rough Warnings = 1 << iota
	// NoDerivative: none exists, and the result is the least-squares one.
	NoDerivative
	// Kink: the derivative differs from side to side.
	Kink
	// Inaccurate: the system is too ill-conditioned for the accuracy at hand.
	Inaccurate
	// YGuessed: y was not given, and x does not determine it.
	YGuessed
)

var warningTexts = [...]string{
	"the point solves the problem only roughly, so its derivatives are rough too; polish it or tighten the solver's tolerance",
	"the derivative asked for does not exist, because the solution is not unique or the change makes active constraints conflict; the result is the least-squares one. A strictly convex term in the objective, or dropping redundant constraints, cures this",
	"the solution has a kink here, because constraints are weakly active or degenerate, and the derivative asked for differs from side to side; the result is one of its possible values",
	"the problem is too ill-conditioned for the accuracy of the point, so the derivative may be inaccurate; polish the point, or rescale or regularise the problem",
	"y was not given and x does not determine it; one valid y was taken, and derivatives may depend on that choice. Pass the solver's y",
}

// String explains each warning in the set, with its remedy.
func (w Warnings) String() string {
	var texts []string
	for i, text := range warningTexts {
		if w&(1<<i) != 0 {
			texts = append(texts, text)
		}
	}
	return strings.Join(texts, ". Also, ")
}

// SolveInfo is the outcome of one JVP or VJP.
type SolveInfo struct {
	Warnings Warnings
	// Residual is relative, of the part of the system that has a solution.
	Residual float64
	// Inconsistent is the relative size of the part that has none.
	Inconsistent float64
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
