package activeset

import (
	"math"

	"dopt/internal/linalg/simd"
	"dopt/internal/tolerance"
)

// workingSet is the rows that are held as equalities, each in a slot. The problem's own
// equalities take the first slots and never leave.
type workingSet struct {
	size    int
	members []int32 // the row in each slot
	// Row q of basis describes e_q, of an orthonormal basis of the members' rows of M. It
	// holds M·e_q, and then the coefficients of e_q in those rows, by slot. With T the matrix
	// of these coefficients, the inverse of the members' Gram matrix is TᵀT.
	basis []float64
	// state is laid out likewise: every row's slack, and then each slot's multiplier. So a
	// step of the method adds a multiple of a row of basis to it.
	state []float64
	// price is the reciprocal of the norm of a row that may enter, and otherwise 0.
	price []float64
	// leverage is the diagonal of TᵀT, and bounded the variable of a member that has but
	// one, or else −1. Both are those of the last working set.
	leverage []float64
	bounded  []int32
	along    []float64
}

func (w *Workspace) stride() int { return w.rows + w.slots }

// vector returns row q of the basis, as far as the slots up to the entering one reach.
func (w *Workspace) vector(q int) []float64 {
	return w.basis[q*w.stride():][:w.rows+simd.Padded(w.size+1)]
}

// vectors returns the basis from row first and from this column on.
func (w *Workspace) vectors(first, column int) simd.Rows {
	return simd.RowsOf(w.basis[first*w.stride()+column:], w.stride(), w.size-first)
}

// project puts row i in the next slot, and returns the part of it that is orthogonal to
// the working set, in the form of a row of the basis. Entry i of that is its squared norm.
func (w *Workspace) project(i int) (part []float64, independent bool) {
	k, stride := w.size, w.stride()
	clear(w.basis[k*stride+w.rows:][:w.slots])
	part = w.vector(k)
	part[w.rows+k], w.members[k] = 1, int32(i)
	simd.AddRows(part[:w.rows], w.zeros, 1, w.factor[w.columns+i:], w.width, w.block(w.factor, 0, w.n, w.columns))
	if k > 0 {
		simd.AddRows(part, part, -1, w.basis[i:], stride, w.vectors(0, 0))
	}
	return part, k < w.n && part[i]*w.inverse[i]*w.inverse[i] > tolerance.WorkingSetNoise
}

// admit makes a member of the row i that project has just returned.
func (w *Workspace) admit(i int, part []float64) {
	simd.Scale(part, 1/math.Sqrt(part[i]))
	w.price[i] = 0
	w.size++
}

// addEqualities starts the working set, and reports whether the equalities are independent.
func (w *Workspace) addEqualities() bool {
	w.size = 0
	for _, i := range w.equalities {
		part, independent := w.project(int(i))
		if !independent {
			return false
		}
		w.admit(int(i), part)
	}
	return true
}

// addActive adds the inequalities whose y is positive, and reports whether it could add all.
func (w *Workspace) addActive(y []float64, finite []float64) (all bool) {
	all = true
	for i, multiplier := range y {
		if !(multiplier > 0) || w.equality[i] || finite != nil && math.IsInf(finite[i], 1) {
			continue
		}
		part, independent := w.project(i)
		if independent {
			w.admit(i, part)
		}
		all = all && independent
	}
	return all
}

// isolate reflects the basis so that its last vector alone involves the row in this slot,
// and returns that vector. The others then span the remaining members.
func (w *Workspace) isolate(slot int) []float64 {
	first, stride := len(w.equalities), w.stride()
	normal, square := w.along[:w.size-first], 0.0
	for q := range normal {
		normal[q] = w.basis[(first+q)*stride+w.rows+slot]
		square += normal[q] * normal[q]
	}
	last := len(normal) - 1
	length := math.Copysign(math.Sqrt(square), normal[last])
	normal[last] += length
	sum := w.vector(w.size)
	clear(sum)
	simd.AddRows(sum, sum, -1/(length*normal[last]), normal, 1, w.vectors(first, 0))
	for q, weight := range normal {
		if weight != 0 {
			simd.AddScaled(w.vector(first+q), weight, sum)
		}
	}
	return w.vector(w.size - 1)
}

// remove drops the isolated member in this slot. The last member takes its place, and the
// entering row's multiplier follows its slot down.
func (w *Workspace) remove(slot int) {
	row := w.members[slot]
	w.price[row] = w.inverse[row]
	w.size--
	last, stride := w.size, w.stride()
	for q := len(w.equalities); q < last; q++ {
		coefficients := w.basis[q*stride+w.rows:]
		coefficients[slot] = coefficients[last]
		coefficients[last] = 0
	}
	y := w.state[w.rows:]
	w.members[slot], y[slot] = w.members[last], y[last]
	y[last], y[last+1] = y[last+1], 0
}

// inspect estimates the condition of the last working set, and reports whether it is fit.
func (w *Workspace) inspect() bool {
	w.condition = w.conditionP
	simd.SquareRows(w.leverage[:simd.Padded(w.size)], w.vectors(0, w.rows))
	for slot, i := range w.members[:w.size] {
		norm := w.units[w.columns+int(i)]
		w.condition += w.leverage[slot] * norm * norm
		w.bounded[slot] = w.soleVariable(int(i))
	}
	return w.condition <= tolerance.ClearCondition
}

func (w *Workspace) soleVariable(i int) int32 {
	found := int32(-1)
	for j := range w.n {
		if w.data[j*w.width+w.columns+i] == 0 {
			continue
		}
		if found >= 0 {
			return -1
		}
		found = int32(j)
	}
	return found
}
