package cones

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
)

// InColumns rotates many packed matrices at once. Their index runs fastest, so
// unpacking copies whole rows and the second product writes straight to dst.
func (b *eigenbasis) InColumns(dst, src blas64.General, lo, workers int) {
	if dst.Rows == 0 || dst.Cols == 0 {
		return
	}
	list, anchors, covered := b.strips(lo, lo+dst.Rows)
	if covered != [2]int{lo, lo + dst.Rows} {
		whole := blas64.General{Rows: covered[1] - covered[0], Cols: dst.Cols, Stride: dst.Cols}
		whole.Data = memory.Get(whole.Rows * whole.Cols)
		defer memory.Put(whole.Data)
		b.InColumns(whole, src, covered[0], workers)
		for i := range dst.Rows {
			copy(dst.Data[i*dst.Stride:][:dst.Cols], whole.Data[(lo-covered[0]+i)*whole.Stride:])
		}
		return
	}
	n, count := b.order, anchors[1]-anchors[0]
	// A panel's half-rotated matrices should stay in the cache.
	width := min(max(1<<16/(count*n)&^7, 24), 128)
	panels := (dst.Cols + width - 1) / width
	if b.Flops(dst.Rows)*float64(dst.Cols) < 4e6 {
		workers = 1
	}
	parallel.For(workers, panels, func(panel int) {
		first := panel * width
		w := min(width, dst.Cols-first)
		slab, half := memory.Get(n*w), memory.Get(count*n*w)
		defer memory.Put(slab, half)
		// The matrices are taken times √2, which packing wants off the diagonal.
		for j := range n {
			for i := range n {
				copy(slab[i*w:(i+1)*w], src.Data[b.index(i, j)*src.Stride+first:])
			}
			floats.Scale(math.Sqrt2, slab[j*w:(j+1)*w])
			b.backend.Dgemm(blas.NoTrans, blas.NoTrans, count, w, n, 1, b.vectors[anchors[0]*n:], n, slab, w, 0, half[j*w:], n*w)
		}
		for _, s := range list {
			out := dst.Data[(s.at-lo)*dst.Stride+first:]
			b.backend.Dgemm(blas.NoTrans, blas.NoTrans, s.count, w, n, 1, b.vectors[s.first*n:], n, half[(s.anchor-anchors[0])*n*w:], w, 0, out, s.stride*dst.Stride)
			if s.first == s.anchor {
				floats.Scale(1/math.Sqrt2, out[:w])
			}
		}
	})
}

// entry returns the (i, j) that a row holds.
func (k psd) entry(row int) (i, j int) {
	if !k.upper {
		row = k.Dim() - 1 - row
	}
	j = int((math.Sqrt(8*float64(row)+1) - 1) / 2)
	i = row - triangle(j)
	if !k.upper {
		return k.order - 1 - i, k.order - 1 - j
	}
	return i, j
}

// InSparse rotates a matrix through the few of its rows that are not zero.
func (b *eigenbasis) InSparse(dst []float64, idx []int32, val []float64, lo int) {
	if len(idx) == 0 || len(dst) == 0 {
		clear(dst)
		return
	}
	n := b.order
	list, anchors, _ := b.strips(lo, lo+len(dst))
	count := anchors[1] - anchors[0]
	used := make([]int, 0, 2*len(idx))
	for _, row := range idx {
		i, j := b.entry(int(row))
		used = append(used, i, j)
	}
	slices.Sort(used)
	used = slices.Compact(used)

	// columns holds the eigenvectors' entries in the used rows, one row each.
	columns, half, rotated := memory.Get(len(used)*n), memory.Zeros(len(used)*count), memory.Get(count*n)
	defer memory.Put(columns, half, rotated)
	for q := range n {
		for at, i := range used {
			columns[at*n+q] = b.vectors[q*n+i]
		}
	}
	add := func(i, j int, value float64) {
		i, _ = slices.BinarySearch(used, i)
		j, _ = slices.BinarySearch(used, j)
		floats.AddScaled(half[i*count:(i+1)*count], value, columns[j*n+anchors[0]:][:count])
	}
	for p, row := range idx {
		if i, j := b.entry(int(row)); i == j {
			add(i, i, val[p])
		} else {
			add(i, j, val[p]/math.Sqrt2)
			add(j, i, val[p]/math.Sqrt2)
		}
	}
	b.backend.Dgemm(blas.Trans, blas.NoTrans, count, n, len(used), 1, half, count, columns, n, 0, rotated, n)
	b.rotate(dst, lo, list, anchors[0], rotated)
}
