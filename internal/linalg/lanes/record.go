// Package lanes does the same arithmetic on several problems at once, one in each lane of a
// vector register.
//
// A sparse method spends most of its time on indices and short loops, which are the same for all
// problems of one structure. So the method runs once on a Recorder, which notes each operation
// on numbers, and a Machine replays those on any data. No operation mixes lanes, so a
// problem's result depends neither on its lane nor on its neighbours.
package lanes

import (
	"math"
	"slices"
)

// Value names a number in a recording.
type Value int32

// Every recording starts with these constants. A term with the factor Zero is left out.
const (
	Zero Value = iota
	One
	MinusOne
)

// Term is the product of two values.
type Term [2]Value

// Stage names a part of a recording that is run as a whole.
type Stage int

type operation int32

// The assembly knows these numbers.
const (
	opSum  operation = iota // (start + Σ terms)·scale
	opMax                   // max(start, terms…)·scale
	opDiv                   // start/scale
	opRoot                  // √start
	opBits = 2
)

type instruction struct {
	op                   operation
	result, start, scale Value
	first, count         int32 // its terms
}

// Recorder notes operations. Values are never changed, except variables by Set.
type Recorder struct {
	code      []instruction
	terms     []Term
	kept      []bool // for each value, whether it has a cell of its own
	constants map[float64]Value
	stages    []stageSpan
	sets      [][2]Value
}

// stageSpan says where a stage's instructions lie. Its assignments come last.
type stageSpan struct{ first, assignments, end int }

// NewRecorder returns an empty recording.
func NewRecorder() *Recorder {
	return &Recorder{kept: []bool{true, true, true}, constants: map[float64]Value{0: Zero, 1: One, -1: MinusOne}}
}

func (r *Recorder) newValue(kept bool) Value {
	r.kept = append(r.kept, kept)
	return Value(len(r.kept) - 1)
}

// Variable returns a value that the caller of the machine, or Set, may write.
func (r *Recorder) Variable() Value { return r.newValue(true) }

// Variables returns so many variables.
func (r *Recorder) Variables(count int) []Value {
	list := make([]Value, count)
	for k := range list {
		list[k] = r.Variable()
	}
	return list
}

// Constant returns the value that is this number in every lane.
func (r *Recorder) Constant(number float64) Value {
	v, known := r.constants[number]
	if !known {
		v = r.Variable()
		r.constants[number] = v
	}
	return v
}

// Keep lets the caller of the machine read a value, which it returns.
func (r *Recorder) Keep(v Value) Value {
	r.kept[v] = true
	return v
}

// Set assigns to a variable at the end of the stage, after the earlier assignments.
func (r *Recorder) Set(variable, to Value) { r.sets = append(r.sets, [2]Value{variable, to}) }

// EndStage closes a stage. Later ones may use its values, as its latest run left them.
func (r *Recorder) EndStage() Stage {
	span := stageSpan{assignments: len(r.code)}
	if len(r.stages) > 0 {
		span.first = r.stages[len(r.stages)-1].end
	}
	for _, set := range r.sets {
		r.code = append(r.code, instruction{op: opSum, result: set[0], start: set[1], scale: One})
	}
	span.end, r.sets = len(r.code), nil
	r.stages = append(r.stages, span)
	return Stage(len(r.stages) - 1)
}

// withRoom doubles a full list. append would copy a long one five times as often.
func withRoom[T any](list []T, more int) []T {
	if len(list)+more <= cap(list) {
		return list
	}
	return slices.Grow(list, len(list)+more)
}

func (r *Recorder) note(op operation, scale, start Value, terms []Term) Value {
	r.code, r.terms = withRoom(r.code, 1), withRoom(r.terms, len(terms))
	first := len(r.terms)
	for _, t := range terms {
		if op != opSum || t[0] != Zero && t[1] != Zero {
			r.terms = append(r.terms, t)
		}
	}
	count := len(r.terms) - first
	if op == opSum && count == 0 {
		switch {
		case start == Zero || scale == Zero:
			return Zero
		case scale == One:
			return start
		case start == One:
			return scale
		}
	}
	result := r.newValue(false)
	r.code = append(r.code, instruction{op, result, start, scale, int32(first), int32(count)})
	return result
}

// ScaledSum returns scale·(start + Σ terms).
func (r *Recorder) ScaledSum(scale, start Value, terms ...Term) Value {
	return r.note(opSum, scale, start, terms)
}

// Sum returns start + Σ terms.
func (r *Recorder) Sum(start Value, terms ...Term) Value { return r.ScaledSum(One, start, terms...) }

// Add returns a + b.
func (r *Recorder) Add(a, b Value) Value { return r.Sum(a, Term{One, b}) }

// Sub returns a − b.
func (r *Recorder) Sub(a, b Value) Value { return r.Sum(a, Term{MinusOne, b}) }

// Mul returns a·b.
func (r *Recorder) Mul(a, b Value) Value { return r.ScaledSum(b, a) }

// Div returns a/b.
func (r *Recorder) Div(a, b Value) Value { return r.note(opDiv, b, a, nil) }

// Sqrt returns √a.
func (r *Recorder) Sqrt(a Value) Value { return r.note(opRoot, One, a, nil) }

// Max returns the largest of start and the terms. It passes over a term that is NaN.
func (r *Recorder) Max(start Value, terms ...Term) Value { return r.note(opMax, One, start, terms) }

// Min returns the smaller of a and b.
func (r *Recorder) Min(a, b Value) Value {
	return r.note(opMax, MinusOne, r.Constant(math.Inf(-1)), []Term{{MinusOne, a}, {MinusOne, b}})
}
