// Package lockstep runs an interior-point method on several small problems of one structure at
// once, one in each lane of a vector register. It takes equalities, inequalities and exponential
// cones.
//
// It only proposes a point. The general solver finishes and judges that as it does its own, and
// starts afresh where there is none. So this is Mehrotra's method in its plainest form, without
// an embedding, refinement or certificates, and it gives up on whatever does not converge briskly.
package lockstep

import (
	"slices"
	"sync"

	"dopt/internal/conic"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/lanes"
	"dopt/internal/linalg/matrix"
	"dopt/internal/linalg/recent"
	"dopt/internal/model"
)

// The method is the faster while a factorisation takes at most so many terms for each row,
// variable and stored entry. Forming the system may take half as many, since dense kernels are
// at their best there. The other bounds keep a program near the cache, and its recording to
// about a tenth of a second.
const (
	termsPerEntry = 20
	mostTerms     = 1 << 20
	mostEntries   = 1 << 16
)

func entriesOf(s *model.Structure) int {
	if s.HasP {
		return s.M + s.N + s.APattern.Len + s.PPattern.Len
	}
	return s.M + s.N + s.APattern.Len
}

// Plan is the method, recorded for one structure. It is never changed.
type Plan struct {
	*model.Structure
	// inequalities lists those rows, and exponentials the first row of each such cone.
	inequalities, exponentials []int

	program                     *lanes.Program
	equilibrate, scale, measure lanes.Stage
	predict, start, correct     lanes.Stage
	ports
	idle sync.Pool
}

// ports are the values that a Group reads or writes.
type ports struct {
	// a and p are the matrices' values as they are stored. finite is 0 for a row whose bound is
	// infinite, and else 1.
	a, p, finite []lanes.Value
	// row and col equilibrate A, and diagonal is that of P.
	row, col, diagonal []lanes.Value
	// b, c and target, which is the smoothing, are scaled. curvature is the factor on P.
	b, c              []lanes.Value
	target, curvature lanes.Value
	// The iterate is x and a pair (s, z) for each row. An equality has only z, its multiplier.
	x, s, z []lanes.Value
	// logs has log(w/t) for each exponential cone.
	logs []lanes.Value
	// slack and y are the conic problem's at the iterate.
	slack, y []lanes.Value
	// miss is the squared error of the iterate, and size its squared length.
	miss, size lanes.Value
	// infeasibility is the part of miss that the residuals make.
	infeasibility lanes.Value
	// gapWeight multiplies the complementarity in miss, and moving is 0 in a lane that is done.
	gapWeight, moving lanes.Value
}

// For returns the plan for a structure, or nil if the method does not apply to it or is not
// the faster there.
func For(s *model.Structure) *Plan {
	p := &Plan{Structure: s}
	if s.Nonlinear() || entriesOf(s) > mostEntries || !p.sortRows() {
		return nil
	}
	key := p.key()
	if known := recorded.Recall(key); known != nil {
		return known.Plan
	}
	const bytesPerTerm = 128
	terms := min(mostTerms, termsPerEntry*entriesOf(s))
	if memory.Short("", bytesPerTerm*float64(terms), 0) != nil {
		return nil
	}
	r := &recording{Recorder: lanes.NewRecorder(), Plan: p, mostTerms: terms}
	if !r.record() {
		recorded.Remember(key, &recordedPlan{}, 0)
		return nil
	}
	p.program = r.Compile()
	recorded.Remember(key, &recordedPlan{p}, 4*p.Bytes())
	return p
}

// Recording costs as much as several solves, so a program that alternates among many structures
// finds their plans here. A structure that proved too dense has none.
var recorded = recent.Cache[recordedPlan]{Room: 64 << 20}

type recordedPlan struct{ *Plan }

// key holds all that a recording depends on.
func (p *Plan) key() *recent.Key {
	key := &recent.Key{Size: p.N, Ptr: slices.Concat([]int{p.M, len(p.exponentials)}, p.exponentials, p.inequalities)}
	eachEntry(p.APattern, func(_, i, j int) { key.Idx = append(key.Idx, int32(i), int32(j)) })
	if p.HasP {
		eachEntry(p.PPattern, func(_, i, j int) { key.More = append(key.More, int32(i), int32(j)) })
	}
	return key
}

// sortRows reports whether the method knows all the cones, and has some barrier to follow.
func (p *Plan) sortRows() bool {
	for k, cone := range p.Cones {
		first, end := p.Offsets[k], p.Offsets[k+1]
		parts := cone.(conic.Barrier).AppendParts(nil)
		switch {
		case first == end || p.Equality[first]:
		case p.Inequality[first]:
			for i := first; i < end; i++ {
				p.inequalities = append(p.inequalities, i)
			}
		case len(parts) == 1 && parts[0].Kind == conic.Exponential && !parts[0].Dual && parts[0].Image == nil:
			p.exponentials = append(p.exponentials, first)
		default:
			return false
		}
	}
	return len(p.inequalities)+len(p.exponentials) > 0
}

// Bytes returns about how much memory a group takes.
func (p *Plan) Bytes() float64 { return p.program.Bytes() + 8*lanes.Width*float64(p.N+2*p.M) }

// eachEntry visits the row and the column of each of a pattern's values, in their order.
func eachEntry(p *matrix.Pattern, visit func(k, i, j int)) {
	if p.Layout == matrix.RowMajor {
		for k := range p.Len {
			visit(k, k/p.Cols, k%p.Cols)
		}
		return
	}
	rows, cols := p.Entries()
	for k, i := range rows {
		visit(k, int(i), int(cols[k]))
	}
}
