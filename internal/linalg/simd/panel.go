package simd

// SubtractPanel is AddRows with a = −1 for Lanes rows at once, to the same bits, and reads each
// of r's rows only once. Row p of dst is that of src less Σ weights[q·stride + p]·row q, over
// width entries. dst, src and weights have r's stride. dst may be src.
func SubtractPanel(dst, src []float64, width int, weights []float64, r Rows) {
	if !widePanel || !r.vectorised(width) {
		subtractPanelByRows(dst, src, width, weights, r)
		return
	}
	last := (Lanes-1)*r.Stride() + width - 1
	_, _, _ = dst[last], src[last], weights[(r.Count()-1)*r.Stride()+Lanes-1]
	subtractPanelVector(&dst[0], &src[0], width, &weights[0], &r.Values[0], r.Stride(), r.Count())
}

func subtractPanelByRows(dst, src []float64, width int, weights []float64, r Rows) {
	for p := range Lanes {
		AddRows(dst[p*r.Stride():][:width], src[p*r.Stride():], -1, weights[p:], r.Stride(), r)
	}
}

// Transpose writes the first width entries of r's rows as the columns of dst, whose rows start
// stride entries apart.
func Transpose(dst []float64, stride, width int, r Rows) {
	q := 0
	// Four rows at a time are read in order, and fill half a line of the cache in each of dst's.
	for ; q+4 <= r.Count(); q += 4 {
		a, b, c, d := r.row(q, width), r.row(q+1, width), r.row(q+2, width), r.row(q+3, width)
		for j, value := range a {
			to := dst[j*stride+q : j*stride+q+4]
			to[0], to[1], to[2], to[3] = value, b[j], c[j], d[j]
		}
	}
	for ; q < r.Count(); q++ {
		for j, value := range r.row(q, width) {
			dst[j*stride+q] = value
		}
	}
}
