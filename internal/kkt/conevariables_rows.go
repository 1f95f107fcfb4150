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
	parallel.Ranges(env.Workers, parallel.Parts(len(c.touched.Dense)*len(x)), len(dst), func(_, lo, hi int) {
		for k := lo; k < hi; k++ {
			dst[k] = c.rows.row(c.others[k]).dot(x)
		}
	})
	geometry.Deflate(dst, c.deflations)
}

// multiplyTransposed sets dst = Eᵀ·mu, and overwrites mu.
func (c *coneVariables) multiplyTransposed(dst, mu []float64, env Env) {
	geometry.Deflate(mu, c.deflations)
	clear(dst)
	parallel.Sum(env.Workers, parallel.Parts(len(c.touched.Dense)*len(dst)), len(mu), dst, func(sum []float64, lo, hi int) {
		for k := lo; k < hi; k++ {
			c.rows.row(c.others[k]).addTo(sum, mu[k])
		}
	})
	floats.Mul(dst, c.Col)
}

// fill writes Eᵀ, in the new variables, into the saddle.
func (c *coneVariables) fill(env Env) {
	s, width, at := &c.saddle, len(c.others), 0
	stored := c.storedInOthers()
	var columns [][]vector
	for k, b := range c.blocks {
		dim := len(b.cols)
		dst := general(s.g[at*width:], dim-b.pinned, width)
		at += dst.Rows
		if env.Stopped() {
			return
		}
		if _, sparse := rotationCost(b.Basis, dst.Rows, width, c.share(stored, b)); sparse {
			if columns == nil {
				columns = c.sparseParts(c.blockPlaces())
			}
			rotateSparse(dst, b.Basis, columns[k], b.pinned, env.Workers)
			c.addSparseGram(columns[k], dim, c.give[k])
			continue
		}
		// Each panel of rows is rotated while it is in the cache.
		chosen := c.pick(b.cols, b.signs)
		parallel.For(min(env.Workers, parallel.Parts(4*dim*width)), (width+panel-1)/panel, func(task int) {
			first := task * panel
			src := general(memory.Get(dim*panel), dim, min(panel, width-first))
			defer memory.Put(src.Data)
			chosen.transpose(src, first)
			if part := dst; !env.Stopped() {
				part.Cols, part.Data = src.Cols, dst.Data[first:]
				rotateDense(part, b.Basis, src, b.pinned, 1)
			}
		})
		if c.give[k] > 0 {
			whole := memory.Get(dim * width)
			chosen.transposeAll(whole, env)
			env.Backend.Dsyrk(blas.Upper, blas.Trans, width, dim, c.give[k], whole, width, 1, s.q, width)
			memory.Put(whole)
		}
	}
	if n := len(c.joined); n > 0 {
		src := memory.Get(n * width)
		c.pick(c.joined, nil).transposeAll(src, env)
		env.Backend.Dgemm(blas.NoTrans, blas.NoTrans, n, width, n, 1, c.eigenvectors, n, src, width, 0, s.g[at*width:], width)
		memory.Put(src)
	}
	if len(c.single) > 0 {
		c.pick(c.single, nil).transposeAll(s.g[(at+len(c.joined))*width:], env)
	}
	parallel.Ranges(env.Workers, parallel.Parts(len(s.g)), len(s.e), func(_, lo, hi int) {
		for i := lo; i < hi; i++ {
			geometry.Deflate(s.row(i), c.deflations)
			floats.Scale(s.root[i], s.row(i))
		}
	})
	if len(c.deflations) > 0 && len(c.blocks) > 0 && floats.Max(c.give) > 0 {
		c.deflateBothSides(s.q)
	}
}

// places returns each variable's place in cols, or −1.
func (c *coneVariables) places(cols []int32) []int32 {
	place := make([]int32, c.A.N)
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
func (c *coneVariables) pick(cols []int32, signs []float64) picked {
	p := picked{c, cols, c.places(cols), make([]float64, len(cols))}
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
	width := len(p.others)
	parallel.For(min(env.Workers, parallel.Parts(len(p.cols)*width)), (width+panel-1)/panel, func(task int) {
		first := task * panel
		p.transpose(blas64.General{Rows: len(p.cols), Cols: min(panel, width-first), Stride: width, Data: dst[first:]}, first)
	})
}

// transpose sets the rows of dst to the columns' entries from E's row first on.
func (p picked) transpose(dst blas64.General, first int) {
	const line = 8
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
				if i := int(p.place[j]); i >= 0 {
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

// blockPlaces returns each variable's block, or −1, and its row within it.
func (c *coneVariables) blockPlaces() (block, place []int32) {
	block, place = c.places(nil), make([]int32, c.A.N)
	for k, b := range c.blocks {
		for i, j := range b.cols {
			block[j], place[j] = int32(k), int32(i)
		}
	}
	return block, place
}

// sparseParts cuts every row of E, before its deflations, into its parts on the
// blocks.
func (c *coneVariables) sparseParts(block, place []int32) [][]vector {
	parts := make([][]vector, len(c.blocks))
	for k := range parts {
		parts[k] = make([]vector, len(c.others))
	}
	for at, r := range c.others {
		row := c.rows.row(r)
		for j, value := range row.val {
			if row.idx != nil {
				j = int(row.idx[j])
			}
			if k := block[j]; k >= 0 && value != 0 {
				part := &parts[k][at]
				part.idx = append(part.idx, place[j])
				part.val = append(part.val, c.blocks[k].signs[place[j]]*c.Col[j]*row.scale*value)
				part.scale = 1
			}
		}
	}
	return parts
}

// addSparseGram adds weight times the products of the parts to the saddle's Q₀.
func (c *coneVariables) addSparseGram(parts []vector, dim int, weight float64) {
	if weight == 0 {
		return
	}
	full := make([]float64, dim)
	for i, part := range parts {
		if part.idx == nil {
			continue
		}
		part.addTo(full, weight)
		for j := i; j < len(parts); j++ {
			if parts[j].idx != nil {
				c.saddle.q[i*len(parts)+j] += parts[j].dot(full)
			}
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
