package barrier

import (
	"math"

	"dopt/internal/root"
	"dopt/internal/tolerance"
)

// Exponential is F(u, t, w) = −log ψ − log t − log w, with the gap ψ = t·log(w/t) − u.
type Exponential struct{}

// Degree implements Function.
func (Exponential) Degree() float64 { return 3 }

// Unit implements Function.
func (Exponential) Unit(e []float64) {
	e[0], e[1], e[2] = -0.8278383990656786, 0.8051020015847954, 1.290927709856958
}

// Gap implements Function.
func (Exponential) Gap(s []float64) float64 {
	if !(s[1] > 0 && s[2] > 0) {
		return 0
	}
	return s[1]*math.Log(s[2]/s[1]) - s[0]
}

// DualGap implements Function.
func (Exponential) DualGap(y []float64) float64 {
	if !(y[0] < 0 && y[2] > 0) {
		return 0
	}
	return 1 - y[1]/y[0] + math.Log(-y[2]/y[0])
}

// logRatio returns log(w/t), which the gap holds already. Where u and the gap cancel, what is
// lost is small beside 1/t, to which this over the gap is always added.
func logRatio(s []float64, gap float64) float64 { return (gap + s[0]) / s[1] }

// Hessian implements Function. Its first row is −∇ψ/ψ. The others factor what is left, which
// is (t/ψ)·hhᵀ + diag(1/t², 1/w²) with h = (1/t, −1/w).
func (Exponential) Hessian(h Triangle, s []float64, gap float64) {
	t, w, u := s[1], s[2], h.U[:9]
	bend := t / gap
	length := math.Sqrt(1 + bend)
	u[0], u[1], u[2] = 1/gap, (1-logRatio(s, gap))/gap, -bend/w
	u[4], u[5] = length/t, u[2]/length
	u[8] = math.Sqrt(1+2*bend) / (length * w)
}

// Third implements Function.
func (Exponential) Third(dst, s []float64, gap float64, p, q []float64) {
	t, w := s[1], s[2]
	slope := [3]float64{-1, logRatio(s, gap) - 1, t / w}
	pt, pw, qt, qw := p[1]/t, p[2]/w, q[1]/t, q[2]/w
	hp, hq := pt-pw, qt-qw
	term := logTerm{1 / gap, dot(slope[:], p) / gap, dot(slope[:], q) / gap, -t * hp * hq / gap}
	dst[0] = term.third(-1, 0, 0, 0)
	dst[1] = term.third(slope[1], -hp, -hq, pt*hq+qt*hp-hp*hq) - 2*pt*qt/t
	dst[2] = slope[2]*term.third(1, hp, hq, -pw*hq-qw*hp) - 2*pw*qw/w
}

// Shadow implements Function. The ratio z = ψ/t solves z + log(1 + z) = DualGap(y).
func (k Exponential) Shadow(s, y []float64) float64 {
	target := k.DualGap(y)
	if !(target > 0) {
		return 0
	}
	z, gap := omega(target), -1/y[0]
	s[1], s[2] = gap/z, (1+1/z)/y[2]
	s[0] = s[1]*(1-y[1]/y[0]) - 2*gap
	return gap
}

// omega returns the z with z + log(1 + z) = target > 0, which is Wright's ω(1 + target) − 1.
// Halley's method starts from the series at 0 or at infinity.
func omega(target float64) (z float64) {
	const seriesReach, seriesExact = 2.5, 2e-3
	if target < seriesReach {
		z = target * (1.0/2 + target*(1.0/16+target*(-1.0/192+target*(-1.0/3072+target*(13.0/61440)))))
	} else {
		log := math.Log(1 + target)
		z = target - log + log/(1+target)
	}
	for k := 0; k < root.ModelSteps && target > seriesExact; k++ {
		miss := target - z - math.Log1p(z)
		step := miss * (1 + z) * (2 + z) / ((2+z)*(2+z) - miss/2)
		z += step
		if math.Abs(step) <= tolerance.LastRootStep*(1+z) {
			break
		}
	}
	return z
}

// Value implements Function.
func (Exponential) Value(s []float64, gap float64) float64 {
	return -math.Log(gap) - math.Log(s[1]) - math.Log(s[2])
}

// Smooth implements Function. With θ = μ/ψ, the conditions are
//
//	y = (−θ, θ·(log(w/t) − 1) + μ/t, (θt + μ)/w).
//
// For each θ they fix t and w, and θ·ψ increases through μ.
func (Exponential) Smooth(s, y, v []float64, mu float64) float64 {
	at := exponentialSearch{v: [3]float64(v), mu: mu}
	size := math.Sqrt(dot(v, v) + mu)
	reach := 2*math.Log(size) - math.Log(mu) + tolerance.SmoothingMargin
	at.logT, at.lo, at.hi = math.Log(size), math.Log(size)-2*reach, math.Log(size)+tolerance.SmoothingMargin
	theta := math.Exp(root.Find(at.lo, at.hi, at.logT, func(logTheta float64) root.Probe {
		theta := math.Exp(logTheta)
		at.solve(theta)
		// The equation is plus = minus, whose logarithms are nearly linear far from the root.
		height := at.t*at.rho - v[0]
		plus, minus := theta+max(height, 0), mu/theta+max(-height, 0)
		dPlus, dMinus := theta, mu/theta
		if height > 0 {
			dPlus += theta * at.rise
		} else {
			dMinus += theta * at.rise
		}
		return root.Newton(math.Log(plus/minus), dPlus/plus+dMinus/minus)
	}))
	at.solve(theta)
	s[0], s[1], s[2] = v[0]-theta, at.t, at.w
	y[0], y[1], y[2] = -theta, at.t-v[1], at.yw
	// Of the two formulas for an entry, take the one with the smaller terms.
	if theta*(math.Abs(at.rho)+1)+mu/at.t < at.t {
		y[1] = theta*(at.rho-1) + mu/at.t
	}
	if at.t*(math.Abs(at.rho)+1)+mu/theta < theta {
		s[0] = at.t*at.rho - mu/theta
	}
	return mu / theta
}

// exponentialSearch is the inner search of Smooth.
type exponentialSearch struct {
	v                [3]float64
	mu, logT, lo, hi float64
	// rho is log(w/t), and rise is the slope of t·rho in θ.
	t, w, yw, rho, rise float64
}

// solve finds t and w for θ.
func (e *exponentialSearch) solve(theta float64) {
	e.logT = root.Find(e.lo, e.hi, e.logT, func(logT float64) root.Probe {
		return root.Relative(e.try(theta, logT))
	})
	e.try(theta, e.logT)
}

// try sets the point for θ and log t, and returns the residual of the second condition
// with its slope in log t.
func (e *exponentialSearch) try(theta, logT float64) (value, slope float64) {
	t := math.Exp(logT)
	w, yw := Split(e.v[2], theta*t+e.mu)
	e.t, e.w, e.yw, e.rho = t, w, yw, math.Log(w/t)
	share := t / (w * (w + yw)) // the slope of log w in θ, at a fixed t
	slope = t + e.mu/t + theta*(1-theta*share)
	pull := e.rho - 1 + theta*share
	e.rise = t*share + t*pull*pull/slope
	return t - e.v[1] - theta*(e.rho-1) - e.mu/t, slope
}
