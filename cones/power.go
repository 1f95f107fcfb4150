package cones

import (
	"fmt"
	"math"

	"dopt/internal/barrier"
	"dopt/internal/geometry"
	"dopt/internal/tolerance"
)

type power struct {
	solid
	a float64
}

// Power returns the cone {(u, t, w): u^a·t^(1−a) ≥ |w|, u, t ≥ 0}, for 0 < a < 1.
func Power(a float64) Cone { return power{a: a} }

func (power) String() string       { return "power" }
func (power) Interior(e []float64) { e[0], e[1], e[2] = 1, 1, 0 }

func (k power) Check() error {
	if k.a > 0 && k.a < 1 {
		return nil
	}
	return fmt.Errorf("its exponent is %v, but must lie strictly between 0 and 1", k.a)
}

func (k power) exponents() [2]float64 { return [2]float64{max(k.a, tolerance.LeastExponent), 1 - k.a} }

func (k power) barrier() barrier.Power {
	a := k.exponents()
	return barrier.Power{Exponents: a[:]}
}

func (k power) Project(s, y, v []float64, g *geometry.Split) {
	if g.Smoothing > 0 {
		smooth(k.barrier(), k.dual, s, y, v, g)
		return
	}
	u, m := k.enter(v, g)
	a := k.exponents()
	var f frame
	var scratch triple
	at := projectPower(f.s[:], f.y[:], u[:], a[:], scratch[:], m)
	if at.curved {
		ray, normal := f.s.times(1/f.s.norm()), f.y.times(1/f.y.norm())
		across := ray.cross(normal)
		// −H* = r·μ·a(1−a)·hhᵀ with h = (1/s₀, −1/s₁, 0), and r·μ·aᵢ = sᵢ·yᵢ.
		root := math.Sqrt(a[1]*f.y[0]/f.s[0])*across[0] - math.Sqrt(a[0]*f.y[1]/f.s[1])*across[1]
		f = boundaryFrame(f.s, f.y, ray, normal, across, root*root)
	} else {
		f.weights = triple{at.headWeight(u[0]), at.headWeight(u[1]), at.tailWeight}
	}
	k.leave(s, y, &f, m)
}
