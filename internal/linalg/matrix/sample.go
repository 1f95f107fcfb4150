package matrix

// A dense row keeps at least so many entries in a sample, and a column a quarter as many.
const sampledEntries = 32

// Sample is Each, except that it visits only some entries of a long dense row, which is
// one of so many. That is enough to choose a scale by.
func (a *Rows) Sample(i, rows int, visit func(j int, value float64)) {
	idx, val := a.Row(i)
	stride := min(a.N/sampledEntries, 4*rows/sampledEntries)
	if idx != nil || stride <= 1 {
		a.Each(i, visit)
		return
	}
	// Runs of two, and starts that wander, keep the sample connected.
	for j := (i + i/stride) % stride; j < a.N; j += stride {
		visit(j, val[j])
		if next := (j + 1) % a.N; j < stride {
			visit(next, val[next])
		}
	}
}

// SampleSize bounds the entries in a sample of some rows.
func (a *Rows) SampleSize(rows Subset) int {
	size := min(len(rows.Dense)*a.N, 2*sampledEntries*(len(rows.Dense)+a.N))
	for _, i := range rows.Sparse {
		size += a.Stored(int(i))
	}
	return size
}

// Sample visits the diagonal, and a sample of the other entries.
func (p *Symmetric) Sample(visit func(i, j int, value float64)) {
	for i, d := range p.Diagonal {
		visit(i, i, d)
		if p.Coupled != nil && p.Coupled[i] {
			p.M.Sample(i, len(p.M.All.Dense), func(j int, value float64) {
				if i != j {
					visit(i, j, value)
				}
			})
		}
	}
}
