package linsys

import (
	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"

	"dopt/internal/geometry"
	"dopt/internal/memory"
	"dopt/internal/parallel"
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
		src := general(memory.Get(dim*width), dim, width)
		c.transpose(src.Data, b.cols, b.signs, env)
		rotateDense(dst, b.Basis, src, b.pinned, env.Workers)
		if c.give[k] > 0 {
			env.Backend.Dsyrk(blas.Upper, blas.Trans, width, dim, c.give[k], src.Data, width, 1, s.q, width)
		}
		memory.Put(src.Data)
	}
	if n := len(c.joined); n > 0 {
		src := memory.Get(n * width)
		c.transpose(src, c.joined, nil, env)
		env.Backend.Dgemm(blas.NoTrans, blas.NoTrans, n, width, n, 1, c.eigenvectors, n, src, width, 0, s.g[at*width:], width)
		memory.Put(src)
	}
	c.transpose(s.g[(at+len(c.joined))*width:], c.single, nil, env)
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

// transpose sets the rows of dst to the given columns of E before its deflations,
// times their signs if there are any.
func (c *coneVariables) transpose(dst []float64, cols []int32, signs []float64, env Env) {
	const line = 8
	if len(cols) == 0 {
		return
	}
	width, place := len(c.others), c.places(cols)
	scales := make([]float64, len(cols))
	for i, j := range cols {
		if scales[i] = c.Col[j]; signs != nil {
			scales[i] *= signs[i]
		}
	}
	parallel.Ranges(env.Workers, parallel.Parts(len(cols)*width), (width+line-1)/line, func(_, lo, hi int) {
		for first := lo * line; first < min(hi*line, width); first += line {
			var rows [line]vector
			count, allDense := min(line, width-first), true
			for k := range count {
				rows[k] = c.rows.row(c.others[first+k])
				allDense = allDense && rows[k].idx == nil
			}
			if allDense && count == line {
				transposeLine(dst[first:], width, &rows, cols, scales)
				continue
			}
			for i := range cols {
				clear(dst[i*width+first:][:count])
			}
			for k, row := range rows[:count] {
				for p, value := range row.val {
					if row.idx != nil {
						p = int(row.idx[p])
					}
					if i := int(place[p]); i >= 0 {
						dst[i*width+first+k] = scales[i] * row.scale * value
					}
				}
			}
		}
	})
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
