package barrier

import (
	"math"

	"dopt/internal/root"
	"dopt/internal/tolerance"
)

// Power is F(u, w) = −log(g² − ‖w‖²) − Σ (1 − aᵢ)·log uᵢ, where g = ∏uᵢ^aᵢ. Its gap is
// g − ‖w‖. The rows of u come first, one for each exponent.
type Power struct{ Exponents []float64 }

// Degree implements Function.
func (k Power) Degree() float64 { return float64(len(k.Exponents) + 1) }

// Unit implements Function.
func (k Power) Unit(e []float64) {
	clear(e)
	for i, a := range k.Exponents {
		e[i] = math.Sqrt(1 + a)
	}
}

// radius returns ‖w‖.
func (k Power) radius(s []float64) float64 {
	w := s[len(k.Exponents):]
	return math.Sqrt(dot(w, w))
}

// mean returns g, or for the dual cone ∏(uᵢ/aᵢ)^aᵢ. It is 0 unless u is positive.
func (k Power) mean(s []float64, dual bool) float64 {
	sum := 0.0
	for i, a := range k.Exponents {
		ratio := s[i] / s[0]
		if !(s[i] > 0) {
			return 0
		}
		if dual {
			ratio /= a
		}
		if ratio != 1 {
			sum += a * math.Log(ratio)
		}
	}
	return s[0] * math.Exp(sum)
}

// Gap implements Function.
func (k Power) Gap(s []float64) float64 { return k.mean(s, false) - k.radius(s) }

// DualGap implements Function.
func (k Power) DualGap(y []float64) float64 { return k.mean(y, true) - k.radius(y) }

// Hessian implements Function. It has the rows of a second-order cone's barrier at (g, w),
// those of g's own curvature, which is a variance, and those of the logarithms of u.
func (k Power) Hessian(h Triangle, s []float64, gap float64) {
	factors, r := len(k.Exponents), k.radius(s)
	g, w := gap+r, s[factors:]
	unit := func(j int) float64 {
		if r > 0 {
			return w[j] / r
		}
		return float64(1 - min(j, 1))
	}
	for _, side := range [2][2]float64{{-1, gap}, {1, g + r}} {
		for i, a := range k.Exponents {
			h.Row[i] = a * g / (s[i] * side[1])
		}
		for j := range w {
			h.Row[factors+j] = side[0] * unit(j) / side[1]
		}
		h.Add()
	}
	bend := math.Sqrt(2 / (gap * (g + r)))
	for i, a := range k.Exponents {
		size := bend * g * math.Sqrt(a)
		for j, other := range k.Exponents {
			h.Row[j] = -size * other / s[j]
		}
		h.Row[i] += size / s[i]
		h.Add()
		h.Row[i] = math.Sqrt(max(1-a, 0)) / s[i]
		h.Add()
	}
	for i := 0; i < len(w) && len(w) > 1; i++ {
		for j := range w {
			h.Row[factors+j] = -bend * unit(i) * unit(j)
		}
		h.Row[factors+i] += bend
		h.Add()
	}
}

// Third implements Function, with ψ = g² − ‖w‖².
func (k Power) Third(dst, s []float64, gap float64, p, q []float64) {
	factors, r := len(k.Exponents), k.radius(s)
	square, inverse := (gap+r)*(gap+r), 1/(gap*(gap+2*r))
	var alongP, alongQ, both float64 // the slopes and the curvature of log g²
	for i, a := range k.Exponents {
		alongP, alongQ, both = alongP+2*a*p[i]/s[i], alongQ+2*a*q[i]/s[i], both-2*a*p[i]*q[i]/(s[i]*s[i])
	}
	both += alongP * alongQ
	w, pw, qw := s[factors:], p[factors:], q[factors:]
	term := logTerm{
		inverse, inverse * (square*alongP - 2*dot(w, pw)), inverse * (square*alongQ - 2*dot(w, qw)),
		inverse * (square*both - 2*dot(pw, qw)),
	}
	for i, a := range k.Exponents {
		pi, qi := p[i]/s[i], q[i]/s[i]
		dst[i] = (2*a*square*term.third(1, alongP-pi, alongQ-qi, both-pi*alongQ-qi*alongP+2*pi*qi) - 2*(1-a)*pi*qi) / s[i]
	}
	for j := range w {
		dst[factors+j] = -2 * term.third(w[j], pw[j], qw[j], 0)
	}
}

// Shadow implements Function. The ratio z = ψ/(2‖w‖²) solves
//
//	Σ aᵢ·log(1 + z·(1 + aᵢ)/aᵢ) − ½·log(1 + 2z) = log(∏(yᵢ/aᵢ)^aᵢ/‖y's part w‖).
func (k Power) Shadow(s, y []float64) float64 {
	factors, q := len(k.Exponents), k.radius(y)
	product := 0.0 // 1/z, which is the product of the two radii
	mean := k.mean(y, true)
	if !(mean > q) {
		return 0
	}
	clear(s)
	if q > tolerance.NegligibleEntry*mean {
		target := math.Log(mean / q)
		lo := math.Log(target / float64(factors))
		product = math.Exp(-root.Find(lo, max(lo, 0)+2*target+1, lo+target, func(logZ float64) root.Probe {
			z := math.Exp(logZ)
			value, slope := -math.Log1p(2*z)/2, -z/(1+2*z)
			for _, a := range k.Exponents {
				x := z * (1 + a) / a
				value, slope = value+a*math.Log1p(x), slope+a*x/(1+x)
			}
			return root.Newton(math.Log(value/target), slope/value)
		}))
		for j := factors; j < len(s); j++ {
			s[j] = -y[j] / q * (product / q)
		}
	}
	for i, a := range k.Exponents {
		s[i] = (a*product + 1 + a) / y[i]
	}
	g := k.mean(s, false)
	return 2 * g * g / ((product + 2) * (g + k.radius(s)))
}

// Value implements Function.
func (k Power) Value(s []float64, gap float64) float64 {
	value := -math.Log(gap) - math.Log(gap+2*k.radius(s))
	for i, a := range k.Exponents {
		value -= (1 - a) * math.Log(s[i])
	}
	return value
}

// Smooth implements Function. With θ = 2μ/ψ, the part w of s is that of v over 1 + θ, with a
// length r, and the rows of u have sᵢ·yᵢ = aᵢ·θr² + (1 + aᵢ)·μ. Then θ solves g² = r² + 2μ/θ.
func (k Power) Smooth(s, y, v []float64, mu float64) float64 {
	norm := k.radius(v)
	var r float64
	try := func(logTheta float64) root.Probe {
		theta := math.Exp(logTheta)
		r = norm / (1 + theta)
		square := r*r + 2*mu/theta
		value, slope := 0.0, (2*r*r*theta/(1+theta)+2*mu/theta)/square
		for i, a := range k.Exponents {
			s[i], y[i] = Split(v[i], a*theta*r*r+(1+a)*mu)
			value += a * math.Log(s[i]*s[i]/square)
			slope += 2 * a * a * theta * r * r * (1 - theta) / ((1 + theta) * s[i] * (s[i] + y[i]))
		}
		return root.Newton(value, slope)
	}
	reach := math.Log(1+dot(v, v)/mu) + tolerance.SmoothingMargin
	logTheta := root.Find(-reach, reach, 0, try)
	try(logTheta)
	theta := math.Exp(logTheta)
	for j := len(k.Exponents); j < len(v); j++ {
		s[j], y[j] = v[j]/(1+theta), -v[j]*theta/(1+theta)
	}
	return 2 * mu / theta / (math.Sqrt(r*r+2*mu/theta) + r)
}
