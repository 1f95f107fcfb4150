package matrix

import "dopt/internal/host/memory"

// Symmetric is a symmetric matrix, given by a matrix M: it has M's diagonal, and
// Share·(M + Mᵀ) elsewhere.
type Symmetric struct {
	M *Rows
	// Share is 1 if M is a triangle, and ½ if its symmetric part is meant.
	Share    float64
	Diagonal []float64
	// Coupled tells which rows have entries off the diagonal; nil if none has.
	Coupled []bool
}

// NewSymmetric wraps m. The result lives no longer than m and the arena.
func NewSymmetric(m *Rows, triangle bool, arena *memory.Arena) *Symmetric {
	p := new(Symmetric)
	p.Wrap(m, triangle, arena)
	return p
}

// Wrap is NewSymmetric for a caller that has room for the result.
func (p *Symmetric) Wrap(m *Rows, triangle bool, arena *memory.Arena) {
	diagonal, coupled, anyCoupled := arena.Zeros(m.N), arena.Flags(m.N), false
	note := func(i, j int32, value float64) {
		if i == j {
			diagonal[i] = value
		} else {
			coupled[i], coupled[j], anyCoupled = true, true, true
		}
	}
	for _, i := range m.All.Dense {
		_, row := m.Row(int(i))
		for j, value := range row {
			if value != 0 {
				note(i, int32(j), value)
			}
		}
	}
	at := 0
	for i, end := range m.ptr[1:] {
		for ; at < end; at++ {
			note(int32(i), m.idx[at], m.val[at])
		}
	}
	*p = Symmetric{M: m, Share: 0.5, Diagonal: diagonal}
	if triangle {
		p.Share = 1
	}
	if anyCoupled {
		p.Coupled = coupled
	}
}

// AddProduct adds P·x to dst.
func (p *Symmetric) AddProduct(dst, x []float64, workers int) {
	if p.Coupled == nil {
		for i, d := range p.Diagonal {
			dst[i] += d * x[i]
		}
		return
	}
	mx, mtx := memory.Get(len(x)), memory.Get(len(x))
	defer memory.Put(mx, mtx)
	p.M.Products(mx, mtx, x, x, p.M.All, workers)
	for i, d := range p.Diagonal {
		dst[i] += p.Share*(mx[i]+mtx[i]) + (1-2*p.Share)*d*x[i]
	}
}

// EachOff visits terms that add up to the entries off the diagonal. Each term
// stands for both (i, j) and (j, i), and they come in the order of i.
func (p *Symmetric) EachOff(visit func(i, j int, value float64)) {
	for i, coupled := range p.Coupled {
		if coupled {
			p.M.Each(i, func(j int, value float64) {
				if i != j {
					visit(i, j, p.Share*value)
				}
			})
		}
	}
}
