package cones

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
)

// eigenbasis is the geometry.Basis of a PSD cone. Its directions are the pairs
// i ≤ j of eigenvectors, in three classes: both negative, one of each, and both
// nonnegative. Within a class they run through j first.
type eigenbasis struct {
	psd
	backend  dense.Backend
	vectors  []float64 // one per row
	values   []float64 // ascending
	negative int
}

// pairs visits the directions in order.
func (b *eigenbasis) pairs(visit func(at, i, j int)) {
	n, k, at := b.order, b.negative, 0
	for _, class := range [3][4]int{{0, k, 0, k}, {0, k, k, n}, {k, n, k, n}} {
		for i := class[0]; i < class[1]; i++ {
			for j := max(i, class[2]); j < class[3]; j++ {
				visit(at, i, j)
				at++
			}
		}
	}
}

// strip is a run of directions that join one anchor eigenvector to count
// consecutive others. The first lies at coordinate at, and the rest stride apart.
type strip struct{ anchor, first, count, at, stride int }

// strips covers the classes that meet the coordinates [lo, hi). It returns the
// range of the anchors, chosen to be few, and that of the coordinates covered.
func (b *eigenbasis) strips(lo, hi int) (list []strip, anchors, covered [2]int) {
	n, k := b.order, b.negative
	mixedAt, freeAt := triangle(k), b.Dim()-triangle(n-k)
	pinned, mixed, free := lo < mixedAt, lo < freeAt && hi > mixedAt, hi > freeAt
	anchors, covered = [2]int{k, k}, [2]int{mixedAt, freeAt}
	list = make([]strip, 0, 2*n)
	if pinned {
		anchors[0], covered[0] = 0, 0
		for i := range k {
			list = append(list, strip{i, i, k - i, mixedAt - triangle(k-i), 1})
		}
	}
	if free {
		anchors[1], covered[1] = n, b.Dim()
		for i := k; i < n; i++ {
			list = append(list, strip{i, i, n - i, b.Dim() - triangle(n-i), 1})
		}
	}
	switch {
	case !mixed && pinned && !free:
		covered[1] = mixedAt
	case !mixed && free && !pinned:
		covered[0] = freeAt
	case mixedAt == freeAt:
	case pinned || !free && k < n-k:
		anchors[0] = 0
		for i := range k {
			list = append(list, strip{i, k, n - k, mixedAt + i*(n-k), 1})
		}
	default:
		anchors[1] = n
		for j := k; j < n; j++ {
			list = append(list, strip{j, 0, k, mixedAt + j - k, n - k})
		}
	}
	return list, anchors, covered
}

// rotate finishes In: it packs the anchors' rows of the rotated matrix.
func (b *eigenbasis) rotate(dst []float64, lo int, list []strip, anchor0 int, rotated []float64) {
	for _, s := range list {
		row := rotated[(s.anchor-anchor0)*b.order:]
		for j, at := s.first, s.at-lo; j < s.first+s.count; j, at = j+1, at+s.stride {
			if uint(at) < uint(len(dst)) {
				dst[at] = row[j]
				if j != s.anchor {
					dst[at] *= math.Sqrt2
				}
			}
		}
	}
}

func (b *eigenbasis) In(dst, src []float64, lo int) {
	n := b.order
	list, anchors, _ := b.strips(lo, lo+len(dst))
	count := anchors[1] - anchors[0]
	if len(dst) == 0 {
		return
	}
	full, half := memory.Get(n*n), memory.Get(count*n)
	defer memory.Put(full, half)
	b.unpack(full, src)
	b.backend.Dgemm(blas.NoTrans, blas.NoTrans, count, n, n, 1, b.vectors[anchors[0]*n:], n, full, n, 0, half, n)
	b.backend.Dgemm(blas.NoTrans, blas.Trans, count, n, n, 1, half, n, b.vectors, n, 0, full, n)
	b.rotate(dst, lo, list, anchors[0], full)
}

func (b *eigenbasis) Out(dst, src []float64, lo int) {
	n := b.order
	list, anchors, _ := b.strips(lo, lo+len(src))
	count := anchors[1] - anchors[0]
	if len(src) == 0 {
		clear(dst)
		return
	}
	full, half := memory.Get(n*n), memory.Get(count*n)
	defer memory.Put(full, half)
	// Each pair enters once, so that adding the transpose completes the matrix.
	clear(full[:count*n])
	for _, s := range list {
		row := full[(s.anchor-anchors[0])*n:]
		for j, at := s.first, s.at-lo; j < s.first+s.count; j, at = j+1, at+s.stride {
			if uint(at) < uint(len(src)) {
				row[j] = src[at] / math.Sqrt2
				if j == s.anchor {
					row[j] = src[at] / 2
				}
			}
		}
	}
	b.backend.Dgemm(blas.NoTrans, blas.NoTrans, count, n, n, 1, full, n, b.vectors, n, 0, half, n)
	b.backend.Dgemm(blas.Trans, blas.NoTrans, n, n, count, 1, b.vectors[anchors[0]*n:], n, half, n, 0, full, n)
	b.pack(dst, full)
}

func (b *eigenbasis) Flops(coordinates int) float64 {
	// So many anchors a reach a·n − a²/2 coordinates.
	n := float64(b.order)
	return 4 * n * n * (n - math.Sqrt(max(0, n*n-2*float64(coordinates))))
}

// Weak lists the pairs of eigenvalues that are both near zero. A pair with one
// such eigenvalue is no kink: its weight goes to 0 or ∞ continuously.
func (b *eigenbasis) Weak(tol float64, blur []float64) []int {
	n := b.order
	reach := tol + floats.Norm(blur, 2)
	near := make([]bool, n)
	var full, image []float64
	found := false
	for i, e := range b.values {
		near[i] = math.Abs(e) <= tol
		if !near[i] && math.Abs(e) <= reach {
			if full == nil {
				full, image = make([]float64, n*n), make([]float64, n)
				b.unpack(full, blur)
			}
			u := b.vectors[i*n : (i+1)*n]
			b.backend.Dgemv(blas.NoTrans, n, n, 1, full, n, u, 1, 0, image, 1)
			near[i] = math.Abs(e) <= tol+math.Abs(floats.Dot(u, image))
		}
		found = found || near[i]
	}
	var list []int
	if found {
		b.pairs(func(at, i, j int) {
			if near[i] && near[j] {
				list = append(list, at)
			}
		})
	}
	return list
}
