package matrix

import "math"

// AddMagnitudes adds |A|·x to ax and |A|ᵀ·y to aty. Either output may be nil.
func (a *Rows) AddMagnitudes(ax, aty, x, y []float64) {
	for i := range a.M {
		idx, val := a.Row(i)
		if ax != nil {
			ax[i] += magnitudeDot(idx, val, x)
		}
		if aty != nil && y[i] != 0 {
			addMagnitudes(aty, y[i], idx, val)
		}
	}
}

func magnitudeDot(idx []int32, val, x []float64) (sum float64) {
	if idx == nil {
		for j, value := range x[:len(val)] {
			sum += math.Abs(val[j]) * value
		}
		return sum
	}
	for p, j := range idx {
		sum += math.Abs(val[p]) * x[j]
	}
	return sum
}

func addMagnitudes(dst []float64, weight float64, idx []int32, val []float64) {
	if idx == nil {
		dst = dst[:len(val)]
		for j, value := range val {
			dst[j] += weight * math.Abs(value)
		}
		return
	}
	for p, j := range idx {
		dst[j] += weight * math.Abs(val[p])
	}
}

// AddMagnitudes adds |P|·x to dst.
func (p *Symmetric) AddMagnitudes(dst, x []float64) {
	for j, d := range p.Diagonal {
		dst[j] += math.Abs(d) * x[j]
	}
	p.EachOff(func(i, j int, value float64) {
		dst[i] += math.Abs(value) * x[j]
		dst[j] += math.Abs(value) * x[i]
	})
}
