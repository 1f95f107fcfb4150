package core

import (
	"math"
	"slices"

	"dopt/cones"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
)

// maxSize bounds m + n, so that every index fits in 32 bits.
const maxSize = 1 << 30

// data is a checked problem, in the core's own storage.
type data struct {
	m, n     int
	a        *matrix.Rows
	p        *matrix.Symmetric // nil for a linear objective
	b, c     []float64         // b is 0 on the unbounded rows
	aPattern *matrix.Pattern
	pPattern *matrix.Pattern
	// pAbove and pBelow say on which sides of its diagonal P is stored.
	pAbove, pBelow bool

	cones     []cones.Cone
	offsets   []int    // each cone's first row, and m
	groups    [][2]int // the rows of the cones that are not rowwise
	rigid     []bool   // equalities and unbounded rows
	unbounded []int    // the rows with b = +∞
	nonlinear bool
	// colUnit and rowUnit are the factors that balance A.
	colUnit, rowUnit []float64
	arena            memory.Arena
}

// rowwise is a product of one-row cones.
type rowwise interface{ Rowwise() (equality bool) }

// names are what the caller calls the parts of a problem.
type names struct{ a, b, c, p, x string }

var conicNames = names{"A", "b", "c", "P", "x"}

func (m *Matrix) input(name string, rows, cols int) matrix.Input {
	return matrix.Input{Name: name, Rows: rows, Cols: cols, Layout: matrix.Layout(m.Layout), Values: m.Values, ColPtr: m.ColPtr, RowIdx: m.RowIdx}
}

// load checks a problem and stores it, with A multiplied by sign.
func load(p Problem, name names, sign float64, o *Options, env kkt.Env) (_ *data, err error) {
	d := &data{m: len(p.B), n: len(p.C), cones: slices.Clone(p.Cones)}
	defer func() {
		if err != nil {
			d.arena.Release()
		}
	}()
	switch {
	case d.n == 0:
		return nil, fail(ErrInput, "%s is empty; the problem needs at least one variable", name.c)
	case d.m+d.n > maxSize:
		return nil, fail(ErrInput, "%s and %s have %d entries together; the most is %d", name.b, name.c, d.m+d.n, maxSize)
	case p.A == nil && d.m > 0:
		return nil, fail(ErrInput, "%s is missing; pass a %d by %d matrix", name.a, d.m, d.n)
	case p.A == nil:
		p.A = &Matrix{}
	}
	bytes := 400*float64(d.m+d.n) + p.A.bytes() + p.P.bytes()
	if err := memory.Check("holding the problem", bytes, env.MemoryLimit); err != nil {
		return nil, err
	}
	if err := d.layOutCones(name); err != nil {
		return nil, err
	}
	if err := d.loadVectors(p, name); err != nil {
		return nil, err
	}
	d.aPattern, d.a, err = d.read(p.A.input(name.a, d.m, d.n), sign, o, env)
	if err != nil {
		return nil, err
	}
	if p.P == nil {
		d.pPattern = matrix.DensePattern(d.n, d.n)
	} else {
		var rows *matrix.Rows
		d.pPattern, rows, err = d.read(p.P.input(name.p, d.n, d.n), 1, o, env)
		if err != nil {
			return nil, err
		}
		d.pAbove, d.pBelow = true, true
		if p.P.Layout == CSC {
			d.pAbove, d.pBelow = d.pPattern.Sides(nil)
		}
		d.p = matrix.NewSymmetric(rows, d.triangular(), &d.arena)
	}
	d.balance(env)
	return d, nil
}

// bytes bounds the memory that storing m takes.
func (m *Matrix) bytes() float64 {
	switch {
	case m == nil:
		return 0
	case m.Layout == CSC:
		return 24 * float64(len(m.Values))
	}
	return 10 * float64(len(m.Values))
}

// triangular reports whether P is stored as one of its triangles.
func (d *data) triangular() bool { return d.pAbove != d.pBelow }

func (d *data) read(in matrix.Input, sign float64, o *Options, env kkt.Env) (*matrix.Pattern, *matrix.Rows, error) {
	pattern, err := in.Pattern(&d.arena, env.Workers)
	if err != nil {
		return nil, nil, fail(ErrInput, "%v", err)
	}
	rows, err := pattern.Read(in.Name, in.Values, sign, o.Borrow, &d.arena, env.Workers)
	if err != nil {
		return nil, nil, fail(ErrInput, "%v", err)
	}
	return pattern, rows, nil
}

func (d *data) layOutCones(name names) error {
	d.offsets = make([]int, len(d.cones)+1)
	for k, cone := range d.cones {
		if cone == nil {
			return fail(ErrInput, "cones[%d] is nil; use a constructor of the package cones", k)
		}
		if err := cone.Check(); err != nil {
			return fail(ErrInput, "cones[%d] (%v) is invalid: %v", k, cone, err)
		}
		d.offsets[k+1] = d.offsets[k] + cone.Dim()
	}
	if total := d.offsets[len(d.cones)]; total != d.m {
		return fail(ErrInput, "cones add up to %d rows, but %s and %s have %d; every row must belong to one cone, and a PSD cone of order k takes k(k+1)/2", total, name.a, name.b, d.m)
	}
	d.rigid = make([]bool, d.m)
	for k, cone := range d.cones {
		lo, hi := d.offsets[k], d.offsets[k+1]
		if product, ok := cone.(rowwise); !ok {
			d.groups = append(d.groups, [2]int{lo, hi})
		} else if product.Rowwise() {
			for i := lo; i < hi; i++ {
				d.rigid[i] = true
			}
		}
	}
	return nil
}

func (d *data) loadVectors(p Problem, name names) error {
	d.b, d.c = d.arena.Clone(p.B), d.arena.Clone(p.C)
	for k, cone := range d.cones {
		if product, ok := cone.(rowwise); ok && !product.Rowwise() {
			for i := d.offsets[k]; i < d.offsets[k+1]; i++ {
				if d.b[i] > matrix.Largest {
					d.b[i], d.rigid[i], d.unbounded = 0, true, append(d.unbounded, i)
				}
			}
		}
	}
	if err := checkVector(name.b, d.b, d.m); err != nil {
		return fail(ErrInput, "%v, except that a nonnegative row may be +infinity", err)
	}
	return checkVector(name.c, d.c, d.n)
}

// checkConvex refuses a P whose diagonal alone shows that it is indefinite.
func (d *data) checkConvex() error {
	if d.p == nil {
		return nil
	}
	if j, least := argMin(d.p.Diagonal); least < -1e-6*largest(d.p.Diagonal) {
		return fail(ErrInput, "P[%d, %d] is %g, so the problem is not convex; P must be positive semidefinite", j, j, least)
	}
	return nil
}

func argMin(values []float64) (int, float64) {
	least := slices.Min(values)
	return slices.Index(values, least), least
}

func checkVector(name string, values []float64, length int) error {
	if len(values) != length {
		return fail(ErrInput, "%s has %d entries, but must have %d", name, len(values), length)
	}
	for i, value := range values {
		if !(math.Abs(value) <= matrix.Largest) {
			return fail(ErrInput, "%s[%d] is %s; every entry must be finite and below %g", name, i, matrix.Describe(value), matrix.Largest)
		}
	}
	return nil
}

// checkOptional is checkVector for an argument that may be nil.
func checkOptional(name string, values []float64, length int) error {
	if values == nil {
		return nil
	}
	return checkVector(name, values, length)
}

// output is a buffer of the caller's, and the length that it must have if not nil.
type output struct {
	name   string
	values []float64
	length int
}

func checkOutputs(outputs ...output) error {
	for _, out := range outputs {
		if out.values != nil && len(out.values) != out.length {
			return fail(ErrInput, "the output %s has room for %d entries, but must have %d", out.name, len(out.values), out.length)
		}
	}
	return nil
}

// largest returns the largest absolute value, or NaN if there is one.
func largest(values []float64) float64 {
	most := 0.0
	for _, value := range values {
		value = math.Abs(value)
		if !(value <= most) {
			most = value
			if math.IsNaN(most) {
				break
			}
		}
	}
	return most
}
