package kkt

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
	"dopt/internal/linalg/simd"
)

// constraintMatrices holds the symmetric matrices Bⱼ of one matrix cone, and adds
// ⟨F·Bᵢ·Fᵀ, F·Bⱼ·Fᵀ⟩ to a Schur complement. Dense matrices are transformed and multiplied.
// Sparse ones go by their nonzeros, each by the cheaper of two formulas (Fujisawa, Kojima
// and Nakata, 1997).
type constraintMatrices struct {
	order   int
	each    func(visit func(packed, j int, value float64)) // visits the entries of all Bⱼ
	members []member                                       // those that are not zero
	// packed holds the dense matrices, as panels of columns.
	packed []float64
	dense  bool
	width  int // of a panel
	terms  []term
	// These are the arguments of the addition in progress.
	gram       *gram
	congruence geometry.Congruence
	theta      []float64 // FᵀF
	images     []float64
}

// member is a matrix Bⱼ, whose terms run from first to end.
type member struct {
	j, first, end int
	byProduct     bool // whether to form Θ·Bⱼ·Θ
}

// term stands for value·(eᵢeₖᵀ + eₖeᵢᵀ).
type term struct {
	i, k  uint16
	j     int32 // of the matrix that this term ends, or −1
	value float64
}

const (
	termPairCost = 100   // one pair of terms
	callCost     = 10000 // a call into the BLAS
	// A matrix is multiplied as a dense one if it has a term for every so many entries.
	termsPerDenseProduct = 16
)

// plan chooses the formulas, and returns their cost. counts has a zero for each j, and is
// left so. If weighted is set, the formulas must allow weights.
func (b *constraintMatrices) plan(counts []int, weighted bool) (flops, bytes float64) {
	b.members = b.members[:0]
	b.each(func(_, j int, _ float64) {
		if counts[j] == 0 {
			b.members = append(b.members, member{j: j})
		}
		counts[j]++
	})
	slices.SortFunc(b.members, func(p, q member) int { return cmp.Or(counts[q.j]-counts[p.j], p.j-q.j) })
	total := 0
	for p := range b.members {
		m := &b.members[p]
		m.first, m.end = total, total+counts[m.j]
		total, counts[m.j] = m.end, 0
	}
	n, count := float64(b.order), float64(len(b.members))
	flops = n*n*n + callCost
	for p := range b.members {
		m := &b.members[p]
		own, later := float64(m.end-m.first), float64(total-m.first)
		byTerms := termPairCost * own * later
		byProduct := 2*n*n*min(own, n) + own*(8*n+4*scalarCost) + scalarCost*later + callCost
		m.byProduct = byProduct < byTerms
		flops += min(byTerms, byProduct)
	}
	dim := n * (n + 1) / 2
	b.width = min(max(1<<16/(b.order*b.order)&^7, 24), 128)
	whole := count*(2*n*n*n+scalarCost*n*n+count*dim) + 2*n*callCost*math.Ceil(count/float64(b.width))
	b.dense = weighted || whole < flops
	if b.dense {
		return whole, 8 * (count*(2*dim+count) + 2*n*n*float64(b.width))
	}
	return flops, 32*float64(total) + 64*n*n
}

// prepare stores the matrices. places has an entry for each j, which it overwrites.
func (b *constraintMatrices) prepare(places []int, arena *memory.Arena) {
	n, count := b.order, len(b.members)
	dim := n * (n + 1) / 2
	if count == 0 {
		return
	}
	if b.dense {
		slices.SortFunc(b.members, func(p, q member) int { return p.j - q.j })
		for p, m := range b.members {
			places[m.j] = p/b.width*b.width*dim + p%b.width
		}
		b.packed = arena.Zeros(dim * (count + b.width))
		b.each(func(at, j int, value float64) { b.packed[places[j]+at*b.width] = value })
		return
	}
	entries := memory.Records[term](arena, dim)[:0]
	for i := range uint16(n) {
		entries = append(entries, term{i, i, -1, 0.5})
		for k := i + 1; k < uint16(n); k++ {
			entries = append(entries, term{i, k, -1, 1 / math.Sqrt2})
		}
	}
	for _, m := range b.members {
		places[m.j] = m.first
	}
	b.terms = memory.Records[term](arena, b.members[count-1].end)
	b.each(func(at, j int, value float64) {
		b.terms[places[j]] = term{entries[at].i, entries[at].k, -1, entries[at].value * value}
		places[j]++
	})
	for _, m := range b.members {
		slices.SortFunc(b.terms[m.first:m.end], func(p, q term) int { return int(p.i) - int(q.i) })
		b.terms[m.end-1].j = int32(m.j)
	}
}

// addTo adds the products. If roots is not nil, it multiplies the packed images first.
func (b *constraintMatrices) addTo(g *gram, c *geometry.Congruence, roots []float64, env Env) {
	n, count := b.order, len(b.members)
	if count == 0 {
		return
	}
	b.gram, b.congruence = g, *c
	b.theta = memory.Get(n * n)
	defer memory.Put(b.theta)
	env.Backend.Dgemm(blas.Trans, blas.NoTrans, n, n, n, 1, c.F, n, c.F, n, 0, b.theta, n)
	if b.dense {
		// Without weights any factor of Θ serves, and a triangular one saves nearly half the work.
		if roots == nil && count > n && env.Backend.Dpotrf(blas.Upper, n, b.theta, n) {
			for i := range n {
				clear(b.theta[i*n : i*n+i])
			}
			b.congruence.F, b.congruence.Triangular = b.theta, true
		}
		b.addDense(roots, env)
		return
	}
	parts := min(count, 4*parallel.Parts(count*(len(b.terms)+n*n/8)/2)-3)
	parallel.Over(env.Workers, parts, count, b, (*constraintMatrices).addSparse)
}

func (b *constraintMatrices) addDense(roots []float64, env Env) {
	g, count, dim := b.gram, len(b.members), b.congruence.Dim()
	b.images = memory.Get(dim * count)
	defer memory.Put(b.images)
	panels := (count + b.width - 1) / b.width
	parallel.Over(min(env.Workers, parallel.Parts(count*dim*b.order/8)), panels, panels, b, (*constraintMatrices).transform)
	for at, root := range roots {
		floats.Scale(root, b.images[at*count:(at+1)*count])
	}
	if env.Stopped() {
		return
	}
	if first := b.members[0].j; b.members[count-1].j == first+count-1 {
		env.Backend.Dsyrk(blas.Upper, blas.Trans, count, dim, 1, b.images, count, 1, g.q[first*g.n+first:], g.n)
		return
	}
	products := memory.Get(count * count)
	defer memory.Put(products)
	env.Backend.Dsyrk(blas.Upper, blas.Trans, count, dim, 1, b.images, count, 0, products, count)
	for p, m := range b.members {
		for r := p; r < count; r++ {
			g.q[m.j*g.n+b.members[r].j] += products[p*count+r]
		}
	}
}

// transform sets the images of some panels.
func (b *constraintMatrices) transform(lo, hi int) {
	count, dim := len(b.members), b.congruence.Dim()
	for first := lo * b.width; first < hi*b.width; first += b.width {
		cols := min(b.width, count-first)
		b.congruence.InColumns(
			blas64.General{Rows: dim, Cols: cols, Stride: count, Data: b.images[first:]},
			blas64.General{Rows: dim, Cols: cols, Stride: b.width, Data: b.packed[first*dim:]})
	}
}

// addSparse adds the products of some members with themselves and with all later ones.
func (b *constraintMatrices) addSparse(lo, hi int) {
	n, g := b.order, b.gram
	work := memory.Get(3*n*n + len(b.terms))
	defer memory.Put(work)
	for p := lo; p < hi; p++ {
		m := b.members[p]
		own := b.terms[m.first:m.end]
		if m.byProduct {
			b.halfProduct(work, own)
		}
		later, sums := b.terms[m.first:], work[3*n*n:][:len(b.terms)-m.first]
		if m.byProduct {
			for r, t := range later {
				sums[r] = work[int(t.i)*n+int(t.k)] + work[int(t.k)*n+int(t.i)]
			}
		} else {
			clear(sums)
			for _, s := range own {
				addPairs(sums, s.value, b.theta[int(s.i)*n:][:n], b.theta[int(s.k)*n:][:n], later)
			}
		}
		row, sum := g.q[m.j*g.n:][:g.n], 0.0
		for r, t := range later {
			sum += t.value * sums[r]
			switch j := int(t.j); {
			case j >= m.j:
				row[j], sum = row[j]+2*sum, 0
			case j >= 0:
				g.q[j*g.n+m.j], sum = g.q[j*g.n+m.j]+2*sum, 0
			}
		}
	}
}

// addPairs adds to sums what a term, with these two rows of Θ, makes with each of some others.
func addPairs(sums []float64, value float64, first, second []float64, terms []term) {
	sums, second = sums[:len(terms)], second[:len(first)]
	for r := range terms {
		i, k := terms[r].i, terms[r].k
		sums[r] += value * (first[i]*second[k] + first[k]*second[i])
	}
}

// halfProduct sets the first of three matrices in work to Z, with Θ·B·Θ = Z + Zᵀ.
func (b *constraintMatrices) halfProduct(work []float64, terms []term) {
	n, rows := b.order, 0
	left, right := work[n*n:2*n*n], work[2*n*n:]
	if len(terms) > 2*n {
		b.wholeProduct(work[:n*n], left, right, terms)
		return
	}
	for p, t := range terms {
		if p == 0 || t.i != terms[p-1].i {
			copy(left[rows*n:], b.theta[int(t.i)*n:][:n])
			clear(right[rows*n : (rows+1)*n])
			rows++
		}
		simd.AddScaled(right[(rows-1)*n:rows*n], t.value, b.theta[int(t.k)*n:])
	}
	b.gram.backend.Dgemm(blas.Trans, blas.NoTrans, n, n, rows, 1, left, n, right, n, 0, work, n)
}

// wholeProduct sets z to half of Θ·B·Θ. Where no Y is strictly feasible, B·Θ tends to zero. It
// is formed first, since the products of B's two triangles would cancel only to rounding.
func (b *constraintMatrices) wholeProduct(z, half, right []float64, terms []term) {
	n, be := b.order, b.gram.backend
	if termsPerDenseProduct*len(terms) > n*n {
		clear(half)
		for _, t := range terms {
			half[int(t.i)*n+int(t.k)] += t.value / 2
			half[int(t.k)*n+int(t.i)] += t.value / 2
		}
		be.Dgemm(blas.NoTrans, blas.NoTrans, n, n, n, 1, half, n, b.theta, n, 0, right, n)
	} else {
		clear(right)
		for _, t := range terms {
			i, k := int(t.i)*n, int(t.k)*n
			simd.AddScaled(right[i:i+n], t.value/2, b.theta[k:])
			simd.AddScaled(right[k:k+n], t.value/2, b.theta[i:])
		}
	}
	be.Dgemm(blas.NoTrans, blas.NoTrans, n, n, n, 1, b.theta, n, right, n, 0, z, n)
}
