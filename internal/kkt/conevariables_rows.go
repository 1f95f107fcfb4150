package kkt

import (
	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
)

// This file handles E, the active rows that the cone-variable elimination keeps.

// multiply sets dst = E·x, and overwrites x.
func (c *coneVariables) multiply(dst, x []float64, env Env) {
	floats.Mul(x, c.Col)
	type task struct {
		*coneVariables
		dst, x []float64
	}
	parallel.Over(env.Workers, parallel.Parts(len(c.touched.Dense)*len(x)), len(dst), task{c, dst, x}, func(t task, lo, hi int) {
		for k := lo; k < hi; k++ {
			t.dst[k] = t.rows.row(t.others[k]).dot(t.x)
		}
	})
	geometry.Deflate(dst, c.deflations)
}

// multiplyTransposed sets dst = Eᵀ·mu, and overwrites mu.
func (c *coneVariables) multiplyTransposed(dst, mu []float64, env Env) {
	geometry.Deflate(mu, c.deflations)
	clear(dst)
	type task struct {
		*coneVariables
		mu []float64
	}
	parallel.SumOver(env.Workers, parallel.Parts(len(c.touched.Dense)*len(dst)), len(mu), dst, task{c, mu}, func(t task, sum []float64, lo, hi int) {
		for k := lo; k < hi; k++ {
			t.rows.row(t.others[k]).addTo(sum, t.mu[k])
		}
	})
	floats.Mul(dst, c.Col)
}

// fill writes Eᵀ, in the new variables, into the saddle.
func (c *coneVariables) fill(env Env) {
	var scratch memory.Arena
	defer scratch.Release()
	s, width, at := &c.saddle, len(c.others), 0
	stored := c.storedInOthers()
	var parts sparseVectors
	for k, b := range c.blocks {
		dst := general(s.g[at*width:], len(b.cols)-b.pinned, width)
		at += dst.Rows
		if env.Stopped() {
			return
		}
		_, byNonzeros := rotationCost(b.Basis, dst.Rows, width, c.share(stored, b))
		if !byNonzeros {
			c.fillBlock(dst, b, c.compliance[k], env)
			continue
		}
		if parts.ptr == nil {
			parts = c.sparseParts(&scratch)
		}
		rotateSparse(dst, b.Basis, parts.from(k*width), b.pinned, env.Workers)
		c.addSparseGram(parts.from(k*width), len(b.cols), c.compliance[k])
	}
	n := len(c.joined)
	if n > 0 {
		src := memory.Get(n * width)
		c.pick(c.joined, nil, &scratch).transposeAll(src, env)
		env.Backend.Dgemm(blas.NoTrans, blas.NoTrans, n, width, n, 1, c.eigenvectors, n, src, width, 0, s.g[at*width:], width)
		memory.Put(src)
	}
	if len(c.single) > 0 {
		c.pick(c.single, nil, &scratch).transposeAll(s.g[(at+n)*width:], env)
	}
	parallel.Over(env.Workers, parallel.Parts(len(s.g)), len(s.e), c, func(c *coneVariables, lo, hi int) {
		for i := lo; i < hi; i++ {
			geometry.Deflate(c.saddle.row(i), c.deflations)
			floats.Scale(c.saddle.root[i], c.saddle.row(i))
		}
	})
	if len(c.deflations) > 0 && len(c.blocks) > 0 && floats.Max(c.compliance) > 0 {
		c.deflateBothSides(s.q)
	}
}

// fillBlock writes one block's rows of the saddle by dense rotations, and adds what its
// compliance contributes to Q₀.
func (c *coneVariables) fillBlock(dst blas64.General, b variableBlock, compliance float64, env Env) {
	var scratch memory.Arena
	defer scratch.Release()
	type task struct {
		chosen picked
		dst    blas64.General
		block  variableBlock
		env    Env
	}
	dim, width, chosen := len(b.cols), dst.Cols, c.pick(b.cols, b.signs, &scratch)
	panels := (width + panel - 1) / panel
	// Each panel of rows is rotated while it is in the cache.
	parallel.Over(min(env.Workers, parallel.Parts(4*dim*width)), panels, panels, task{chosen, dst, b, env}, func(t task, k, _ int) {
		first, dim := k*panel, len(t.block.cols)
		src := general(memory.Get(dim*panel), dim, min(panel, t.dst.Cols-first))
		defer memory.Put(src.Data)
		t.chosen.transpose(src, first)
		if !t.env.Stopped() {
			t.dst.Cols, t.dst.Data = src.Cols, t.dst.Data[first:]
			rotateDense(t.dst, t.block.Basis, src, t.block.pinned, 1)
		}
	})
	if compliance > 0 {
		whole := scratch.Get(dim * width)
		chosen.transposeAll(whole, env)
		env.Backend.Dsyrk(blas.Upper, blas.Trans, width, dim, compliance, whole, width, 1, c.saddle.q, width)
	}
}

// places returns each variable's place in cols, or −1.
func (c *coneVariables) places(cols []int32, arena *memory.Arena) []int32 {
	place := arena.Indices(c.A.N)
	for j := range place {
		place[j] = -1
	}
	for k, j := range cols {
		place[j] = int32(k)
	}
	return place
}

// panel is the number of E's rows that are transposed together.
const panel = 48

// picked is some columns of E before its deflations, each times a sign.
type picked struct {
	*coneVariables
	cols, place []int32
	scales      []float64
}

// pick selects columns. The signs may be nil.
func (c *coneVariables) pick(cols []int32, signs []float64, arena *memory.Arena) picked {
	p := picked{c, cols, c.places(cols, arena), arena.Get(len(cols))}
	for i, j := range cols {
		p.scales[i] = c.Col[j]
		if signs != nil {
			p.scales[i] *= signs[i]
		}
	}
	return p
}

// transposeAll sets the rows of dst to the columns.
func (p picked) transposeAll(dst []float64, env Env) {
	type task struct {
		picked
		dst []float64
	}
	panels := (len(p.others) + panel - 1) / panel
	parallel.Over(min(env.Workers, parallel.Parts(len(p.cols)*len(p.others))), panels, panels, task{p, dst}, func(t task, k, _ int) {
		first, width := k*panel, len(t.others)
		t.transpose(blas64.General{Rows: len(t.cols), Cols: min(panel, width-first), Stride: width, Data: t.dst[first:]}, first)
	})
}

// transpose sets the rows of dst to the columns' entries from E's row first on.
func (p picked) transpose(dst blas64.General, first int) {
	for at := 0; at < dst.Cols; at += line {
		var rows [line]vector
		count, allDense := min(line, dst.Cols-at), true
		for k := range count {
			rows[k] = p.rows.row(p.others[first+at+k])
			allDense = allDense && rows[k].idx == nil
		}
		if allDense && count == line {
			transposeLine(dst.Data[at:], dst.Stride, &rows, p.cols, p.scales)
			continue
		}
		for i := range p.cols {
			clear(dst.Data[i*dst.Stride+at:][:count])
		}
		for k, row := range rows[:count] {
			for j, value := range row.val {
				if row.idx != nil {
					j = int(row.idx[j])
				}
				i := int(p.place[j])
				if i >= 0 {
					dst.Data[i*dst.Stride+at+k] = p.scales[i] * row.scale * value
				}
			}
		}
	}
}

// transposeLine is transpose's inner loop, for eight dense rows.
func transposeLine(dst []float64, stride int, rows *[8]vector, cols []int32, scales []float64) {
	n := len(rows[0].val)
	r0, r1, r2, r3 := rows[0].val, rows[1].val[:n], rows[2].val[:n], rows[3].val[:n]
	r4, r5, r6, r7 := rows[4].val[:n], rows[5].val[:n], rows[6].val[:n], rows[7].val[:n]
	for i, j := range cols {
		out, s := (*[8]float64)(dst[i*stride:]), scales[i]
		out[0], out[1] = s*rows[0].scale*r0[j], s*rows[1].scale*r1[j]
		out[2], out[3] = s*rows[2].scale*r2[j], s*rows[3].scale*r3[j]
		out[4], out[5] = s*rows[4].scale*r4[j], s*rows[5].scale*r5[j]
		out[6], out[7] = s*rows[6].scale*r6[j], s*rows[7].scale*r7[j]
	}
}

// sparseParts cuts every row of E, before its deflations, into its parts on the blocks.
// Those on the first block come first.
func (c *coneVariables) sparseParts(arena *memory.Arena) sparseVectors {
	block, place := c.places(nil, arena), arena.Indices(c.A.N)
	for k, b := range c.blocks {
		for i, j := range b.cols {
			block[j], place[j] = int32(k), int32(i)
		}
	}
	parts := newSparseVectors(len(c.blocks)*len(c.others), arena)
	for pass := range 2 {
		if pass == 1 {
			parts.allocate(arena)
		}
		for at, r := range c.others {
			row := c.rows.row(r)
			for j, value := range row.val {
				if row.idx != nil {
					j = int(row.idx[j])
				}
				k := int(block[j])
				if k >= 0 && value != 0 {
					parts.add(k*len(c.others)+at, place[j], c.blocks[k].signs[place[j]]*c.Col[j]*row.scale*value)
				}
			}
		}
	}
	return parts
}

// addSparseGram adds weight times the products of one block's parts to the saddle's Q₀.
func (c *coneVariables) addSparseGram(parts sparseVectors, dim int, weight float64) {
	if weight == 0 {
		return
	}
	width, full := len(c.others), memory.Zeros(dim)
	defer memory.Put(full)
	for i := range width {
		part := parts.at(i)
		if len(part.idx) == 0 {
			continue
		}
		part.addTo(full, weight)
		for j := i; j < width; j++ {
			c.saddle.q[i*width+j] += parts.at(j).dot(full)
		}
		for _, j := range part.idx {
			full[j] = 0
		}
	}
}

// deflateBothSides deflates a symmetric matrix given by its upper triangle.
func (c *coneVariables) deflateBothSides(q []float64) {
	n := len(c.others)
	for pass := range 2 {
		for i := range n {
			for j := range i {
				if pass == 0 {
					q[i*n+j] = q[j*n+i]
				}
				q[i*n+j], q[j*n+i] = q[j*n+i], q[i*n+j]
			}
		}
		for i := range n {
			geometry.Deflate(q[i*n:(i+1)*n], c.deflations)
		}
	}
}
