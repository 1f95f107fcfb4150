package geometry

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/tolerance"
)

// kink is a place, margin away from v, where the projection has no derivative.
// It is crossed by moving the n rows from start along a unit normal, or in any
// way if normal is negative.
type kink struct {
	margin           float64
	start, n, normal int32
}

// Kink records that the projection has a kink at about the distance margin from
// v, along a unit normal with entries in the cone's rows from i on.
func (g *Split) Kink(margin float64, i int, normal []float64) {
	g.kinks = append(g.kinks, kink{margin, int32(g.Offset + i), int32(len(normal)), int32(len(g.normals))})
	g.normals = append(g.normals, normal...)
}

// Corner records a kink that any move of the cone's n rows from i on crosses.
func (g *Split) Corner(margin float64, i, n int) {
	g.kinks = append(g.kinks, kink{margin, int32(g.Offset + i), int32(n), -1})
}

// across returns the size of the part of u that crosses k.
func (g *Split) across(k kink, u []float64) float64 {
	u = u[k.start : k.start+k.n]
	switch {
	case k.normal >= 0:
		return math.Abs(floats.Dot(g.normals[k.normal:k.normal+k.n], u))
	case k.n == 1:
		return math.Abs(u[0])
	}
	return floats.Norm(u, 2)
}

// Weak is the set of weakly active directions of a split.
type Weak struct {
	split  *Split
	kinks  []kink
	blocks []weakBlock
}

type weakBlock struct {
	Block
	directions []int
}

// Label sets w to the kinks of a split that are no further away than tol plus the part of
// blur that crosses them, where blur is the uncertainty of v. If size is not nil, tol
// is relative to its entry in each kink's first row. A used Weak allocates no more.
func (w *Weak) Label(g *Split, tol float64, size, blur []float64) {
	w.split, w.kinks, w.blocks = g, w.kinks[:0], nil
	if g.Smoothing > 0 {
		return // a smoothed projection has no kinks
	}
	scale := func(row int) float64 {
		if size == nil {
			return 1
		}
		return size[row]
	}
	for _, k := range g.kinks {
		if k.margin <= tol*scale(int(k.start))+g.across(k, blur) {
			w.kinks = append(w.kinks, k)
		}
	}
	for _, blocks := range [2][]Block{g.Blocks, g.idle} {
		for _, b := range blocks {
			list := b.Basis.Weak(max(tol, tolerance.ZeroEigenvalue)*scale(b.Offset), blur[b.Offset:b.Offset+b.Basis.Dim()])
			if len(list) > 0 {
				w.blocks = append(w.blocks, weakBlock{b, list})
			}
		}
	}
}

// Forget lets go of the split.
func (w *Weak) Forget() { w.split, w.blocks = nil, nil }

// Weak returns the kinks that Label finds.
func (g *Split) Weak(tol float64, blur []float64) *Weak {
	w := new(Weak)
	w.Label(g, tol, nil, blur)
	return w
}

// HasKinkWithin reports whether some kink is no further away than tol.
func (g *Split) HasKinkWithin(tol float64) bool {
	if slices.ContainsFunc(g.kinks, func(k kink) bool { return k.margin <= tol }) {
		return true
	}
	near := func(b Block) bool {
		none := memory.Zeros(b.Basis.Dim())
		defer memory.Put(none)
		return len(b.Basis.Weak(max(tol, tolerance.ZeroEigenvalue), none)) > 0
	}
	return slices.ContainsFunc(g.Blocks, near) || slices.ContainsFunc(g.idle, near)
}

// Empty reports whether there are no weakly active directions.
func (w *Weak) Empty() bool { return len(w.kinks)+len(w.blocks) == 0 }

// Count returns the number of weakly active directions in each cone, given the
// cones' first rows followed by the number of rows.
func (w *Weak) Count(offsets []int) []int {
	counts := make([]int, len(offsets)-1)
	add := func(row, n int) {
		next, _ := slices.BinarySearch(offsets, row+1)
		counts[next-1] = min(counts[next-1]+n, offsets[next]-offsets[next-1])
	}
	for _, k := range w.kinks {
		if k.normal < 0 {
			add(int(k.start), int(k.n))
		} else {
			add(int(k.start), 1)
		}
	}
	for _, b := range w.blocks {
		add(b.Offset, len(b.directions))
	}
	return counts
}

// StepAcross sets a step from v, which starts as zero, that crosses every kink of w either
// forwards or backwards and goes little further. In each cone it is a multiple of inward.
// groups lists the rows of the cones that have several. It reports whether there is such a step.
func (w *Weak) StepAcross(step, inward, v []float64, groups [][2]int) bool {
	lengthen := func(row int, margin, speed float64) {
		lo, hi := row, row+1
		k, _ := slices.BinarySearchFunc(groups, row, func(group [2]int, row int) int { return group[1] - 1 - row })
		if k < len(groups) && groups[k][0] <= row {
			lo, hi = groups[k][0], groups[k][1]
		}
		rounding := tolerance.Rounding*floats.Norm(v[lo:hi], math.Inf(1)) + tolerance.LeastPart
		length := tolerance.KinkOvershoot * (margin + rounding) / speed
		if length*floats.Norm(inward[lo:hi], 1) > floats.Norm(step[lo:hi], 1) {
			floats.ScaleTo(step[lo:hi], length, inward[lo:hi])
		}
	}
	for _, k := range w.kinks {
		speed := w.split.across(k, inward)
		if speed == 0 {
			return false
		}
		lengthen(int(k.start), k.margin, speed)
	}
	for _, b := range w.blocks {
		lengthen(b.Offset, b.margin(), 1)
	}
	return true
}

// margin bounds the distance to a block's weakly active directions, to a factor of two.
func (b weakBlock) margin() float64 {
	none := memory.Zeros(b.Basis.Dim())
	defer memory.Put(none)
	margin := tolerance.ZeroEigenvalue
	for margin < tolerance.SafeToSquare && len(b.Basis.Weak(margin, none)) < len(b.directions) {
		margin *= 2
	}
	return margin
}

// Crossing returns the largest part of the move dv along a weakly active direction.
func (w *Weak) Crossing(dv []float64) float64 {
	largest := 0.0
	for _, k := range w.kinks {
		largest = max(largest, w.split.across(k, dv))
	}
	for _, b := range w.blocks {
		rotated := make([]float64, b.Basis.Dim())
		b.Basis.In(rotated, dv[b.Offset:b.Offset+len(rotated)], 0)
		for _, i := range b.directions {
			largest = max(largest, math.Abs(rotated[i]))
		}
	}
	return largest
}
