package cones

// This file gives each cone's automorphisms, by which dOPT balances an uneven cone. See
// conic.Tied. A cone without them is only ever scaled as a whole.

// Lorentz marks the cone that is balanced in its rotated form.
func (secondOrder) Lorentz() {}

// Ties gives u the geometric mean of the factors of t and r.
func (k rotatedSecondOrder) Ties(visit func(row, to int, power float64)) {
	for i := 2; i < int(k); i++ {
		visit(i, 0, 0.5)
		visit(i, 1, 0.5)
	}
}

// Ties describes the congruences by a diagonal matrix.
func (k psd) Ties(visit func(row, to int, power float64)) {
	for j := range k.order {
		for i := range j {
			visit(k.index(i, j), k.index(i, i), 0.5)
			visit(k.index(i, j), k.index(j, j), 0.5)
		}
	}
}

// Ties describes the congruences by a real diagonal matrix.
func (k hermitian) Ties(visit func(row, to int, power float64)) {
	n := int(k)
	for j := range n {
		diagonal := j * (2*n - j)
		for at := 1; at < 2*(n-j)-1; at++ {
			i := j + (at+1)/2
			visit(diagonal+at, diagonal, 0.5)
			visit(diagonal+at, i*(2*n-i), 0.5)
		}
	}
}

// Ties gives u the factor of t. In the dual cone the two swap their roles.
func (k exponential) Ties(visit func(row, to int, power float64)) {
	row, from, _ := k.Shear()
	visit(row, from, 1)
}

// Shear follows from t·exp((u + a·t)/t) = t·exp(u/t)·exp a.
func (k exponential) Shear() (row, from, over int) {
	if k.dual {
		return 1, 0, 2
	}
	return 0, 1, 2
}

// Ties gives w the weighted geometric mean of the factors of u and t.
func (k power) Ties(visit func(row, to int, power float64)) {
	visit(2, 0, k.a)
	visit(2, 1, 1-k.a)
}

// Ties gives w the weighted geometric mean of the factors of u.
func (k *generalizedPower) Ties(visit func(row, to int, power float64)) {
	first := len(k.a)
	for i, a := range k.a {
		visit(first, i, a)
	}
	for i := first + 1; i < k.dim; i++ {
		visit(i, first, 1)
	}
}
