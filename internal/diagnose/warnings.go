// Package diagnose has the warnings and the refusals, and the words for both.
package diagnose

import (
	"strings"

	"dopt/internal/model"
)

// Warnings is a set of reasons to treat a result with care.
type Warnings uint32

// The warnings, which package core describes.
const (
	Rough Warnings = 1 << iota
	NoDerivative
	Kink
	Inaccurate
	YGuessed
)

var warningTexts = [...]string{
	"the point solves the problem only roughly, so its derivatives are rough too. If a limit on iterations or time stopped the solver, raise it; otherwise polish the point or tighten the solver's tolerance. If it was polished, that failed: the problem may have no solution or no strictly feasible point, or be too ill-conditioned",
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

// AboutPoint returns the warnings that a solution deserves, whatever is asked of it.
func AboutPoint(s *model.Solution) (warnings Warnings) {
	if s.Rough() {
		warnings |= Rough
	}
	if s.Guessed {
		warnings |= YGuessed
	}
	return warnings
}
