package barrier

// withDescent is a barrier with its gradient, which the method never needs and the identities do.
type withDescent interface {
	Function
	// Descent sets y = −∇F(s).
	Descent(y, s []float64, gap float64)
}

func (Exponential) Descent(y, s []float64, gap float64) {
	t, w := s[1], s[2]
	y[0], y[1], y[2] = -1/gap, (logRatio(s, gap)-1)/gap+1/t, (t/gap+1)/w
}

func (k Power) Descent(y, s []float64, gap float64) {
	r := k.radius(s)
	theta := 2 / (gap * (gap + 2*r))
	for j, w := range s {
		y[j] = -theta * w
	}
	for i, a := range k.Exponents {
		y[i] = (a*theta*r*r + 1 + a) / s[i]
	}
}
