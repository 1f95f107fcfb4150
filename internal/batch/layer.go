// Package batch runs the batches of a layer. It maps each item's inputs to the data that the engine
// solves, and maps solutions and derivatives back.
package batch

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"dopt/internal/derivative"
	"dopt/internal/diagnose"
	"dopt/internal/engine"
	"dopt/internal/fault"
	"dopt/internal/host/memory"
	"dopt/internal/limit"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// The parts of the data. The offset is the objective's constant.
const (
	partA = iota
	partB
	partC
	partP
	partOffset
	// Parts is their number.
	Parts
)

// The blocks of a solution.
const (
	blockX = iota
	blockY
	blockS
	blockValue
	blockViolation
	blocks
)

// An item's state is these numbers and then x, y and s. With the inputs, it is all that a
// derivative needs.
const (
	stateRun = iota
	stateItem
	stateStatus
	stateWarnings
	stateValue
	stateSmoothing
	stateSteps // 0, or 1 + the steps in which the active-set method solved the item
	stateResidual
	statePinned    // 1 if it has infinite costs. Its x, y and s are then the restated problem's
	stateViolation // the size of its shift
	stateHeader
)

// Program is a family of problems whose data are affine in some inputs, with outputs that
// are linear in the solution.
type Program struct {
	// Problem has the sizes, patterns and cones. Its values are not read.
	Problem         model.Input
	Inputs, Outputs []int // their sizes
	// Data maps the inputs and 1 to each part, and Readout maps x, y and s to each output.
	Data, Readout []Map
	// Relaxed has the rows that may be shifted to make an item feasible, in rising order.
	Relaxed []int
}

// Layer solves and differentiates batches of a program. Its methods may be called concurrently.
type Layer struct {
	Family *engine.Family

	a, p matrix.Input // without values

	layout  *limit.Layout
	elastic *limit.Elastic // nil unless it relaxes some rows

	data, readout               *affine
	dataAdjoint, readoutAdjoint *affine

	workers   sync.Pool
	precision atomic.Pointer[knownPrecision]     // the latest
	scopes    [Hessian + 1]atomic.Pointer[scope] // the latest for each kind of call

	mutex sync.Mutex // guards what follows, and the runs' counts of holders
	runs  map[float64]*Run
	last  *Run
}

// NewLayer checks and copies a program.
func NewLayer(p Program) (*Layer, error) {
	s, err := engine.Analyse(&p.Problem, &engine.Options{})
	if err != nil {
		return nil, err
	}
	terms := 0
	for _, maps := range [][]Map{p.Data, p.Readout} {
		for _, m := range maps {
			terms += len(m.Columns)
		}
	}
	const bytesPerTerm = 64
	if err := memory.Check("the layer's maps", bytesPerTerm*float64(terms), 0); err != nil {
		return nil, err
	}
	parts := []int{partA: s.APattern.Len, partB: s.M, partC: s.N, partP: 0, partOffset: 1}
	if s.HasP {
		parts[partP] = s.PPattern.Len
	}
	data, dataErr := newAffine(p.Data, p.Inputs, parts, true)
	readout, readoutErr := newAffine(p.Readout, []int{s.N, s.M, s.M, 1, 1}, p.Outputs, false)
	if err := fault.First(dataErr, readoutErr); err != nil {
		return nil, err
	}
	l := &Layer{
		Family: s, runs: map[float64]*Run{}, a: withoutValues(p.Problem.A), p: withoutValues(p.Problem.P),
		data: data, readout: readout, dataAdjoint: data.transposed(), readoutAdjoint: readout.transposed(),
	}
	l.layout = limit.NewLayout(s.Structure, l.a, l.p)
	if len(p.Relaxed) > 0 {
		if l.elastic, err = limit.NewElastic(l.layout, p.Relaxed); err != nil {
			return nil, err
		}
	}
	return l, nil
}

func withoutValues(in matrix.Input) matrix.Input {
	in.Values, in.ColPtr, in.RowIdx = nil, slices.Clone(in.ColPtr), slices.Clone(in.RowIdx)
	return in
}

// setDirection makes d the change of the data whose parts these are.
func (l *Layer) setDirection(d *derivative.Direction, parts [][]float64) {
	d.A, d.P = l.a, l.p
	d.A.Values, d.P.Values = parts[partA], parts[partP]
	d.A.Name, d.P.Name = "dA", "dP"
	d.HasA, d.HasP, d.B, d.C = len(parts[partA]) > 0, len(parts[partP]) > 0, parts[partB], parts[partC]
}

// StateSize returns how many numbers an item's state has.
func (l *Layer) StateSize() int { return stateHeader + l.Family.N + 2*l.Family.M }

// solution returns the one in a state.
func (l *Layer) solution(state []float64) (x, y, s []float64) {
	m, n := l.Family.M, l.Family.N
	all := state[stateHeader:]
	return all[:n:n], all[n : n+m : n+m], all[n+m : n+2*m : n+2*m]
}

func (l *Layer) point(state []float64) (at model.Point) {
	at.X, at.Y, at.S = l.solution(state)
	return at
}

// Kind is what a call computes.
type Kind int

// The kinds. Hessian is that of the optimal value, times a tangent of the inputs.
const (
	Solve Kind = iota
	JVP
	VJP
	Hessian
)

// maps returns those that lead into and out of the conic problem, in a call of this kind.
func (l *Layer) maps(kind Kind) (in, out *affine) {
	switch kind {
	case VJP:
		return l.readoutAdjoint, l.dataAdjoint
	case Hessian:
		return l.data, l.dataAdjoint
	default:
		return l.data, l.readout
	}
}

// Sizes returns those of the inputs, and of the operands and results of a kind of call.
func (l *Layer) Sizes(kind Kind) (inputs, operands, results []int) {
	in, out := l.maps(kind)
	if kind != Solve {
		operands = in.sources
	}
	return l.data.sources, operands, out.targets
}

// Call is the arguments of one call. Its arrays have the lengths that Sizes implies.
type Call struct {
	Kind Kind
	// Count is the number of items. A derivative has Rows operands and results, a multiple of
	// Repeat·Count, and row r belongs to the item r / Repeat % Count.
	Count, Rows, Repeat       int
	Inputs, Operands, Results []Array
	// States is written by a solve, where it may be nil, and read by a derivative.
	States []float64

	// Warm starts from the layer's last run. Unsolved leaves every item for Adopt.
	Warm, Unsolved bool
	Options        engine.Options
	// Status gives the number that stands for an outcome in a state. Errors are negative.
	Status func(warnings diagnose.Warnings, err error) int

	keys engine.Keys
}

// Summary counts the items of a solve, or the rows of a derivative, that failed or warned.
type Summary struct {
	Failed, Warned           int
	FirstFailed, FirstWarned int // items, or −1
	Err                      error
	Warnings, AllWarnings    diagnose.Warnings // of FirstWarned, and of all
}

func newSummary() Summary { return Summary{FirstFailed: -1, FirstWarned: -1} }

func (s *Summary) note(item int, warnings diagnose.Warnings, err error) {
	switch {
	case err != nil:
		s.Failed++
		if s.FirstFailed < 0 || item < s.FirstFailed {
			s.FirstFailed, s.Err = item, err
		}
	case warnings != 0:
		s.Warned++
		s.AllWarnings |= warnings
		if s.FirstWarned < 0 || item < s.FirstWarned {
			s.FirstWarned, s.Warnings = item, warnings
		}
	}
}

// scope is the generic seed and direction for one choice of operands and results.
type scope struct {
	derivative.Scope
	chosen string
}

// scopeOf returns the scope of a derivative: the outputs and inputs whose arrays it has.
func (l *Layer) scopeOf(c *Call) *derivative.Scope {
	var marks []byte
	for _, arrays := range [][]Array{c.Operands, c.Results} {
		for k := range arrays {
			marks = append(marks, 0)
			if arrays[k].present() {
				marks[len(marks)-1] = 1
			}
		}
	}
	known := l.scopes[c.Kind].Load()
	if known != nil && known.chosen == string(marks) {
		return &known.Scope
	}
	s, inputs, outputs := &scope{chosen: string(marks)}, c.Results, c.Operands
	if c.Kind == JVP {
		inputs, outputs = c.Operands, c.Results
	}
	if c.Kind != Hessian {
		seed := generic(l.readoutAdjoint, outputs)
		s.Outputs = model.Point{X: seed[blockX], Y: seed[blockY], S: seed[blockS]}
	}
	// An input that is A itself moves every row, as an empty half of a scope says.
	if whole := l.data.copied(partA); whole < 0 || !inputs[whole].present() {
		l.setDirection(&s.Parameters, generic(l.data, inputs))
	}
	l.scopes[c.Kind].Store(s)
	return &s.Scope
}

// generic maps fixed random numbers in the chosen sources to the targets that they reach.
func generic(f *affine, chosen []Array) [][]float64 {
	random, sources, targets := rand.New(rand.NewPCG(0, 0)), make([][]float64, len(f.sources)), make([][]float64, len(f.targets))
	for k, size := range f.sources {
		if chosen[k].present() {
			sources[k] = make([]float64, size)
		}
		for i := range sources[k] {
			sources[k][i] = random.NormFloat64()
		}
	}
	for t, size := range f.targets {
		if f.reaches(t, sources) {
			targets[t] = make([]float64, size)
			f.add(targets[t], t, sources)
		}
	}
	return targets
}
