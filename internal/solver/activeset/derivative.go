package activeset

import (
	"dopt/internal/derivative"
	"dopt/internal/host/memory"
	"dopt/internal/kkt"
	"dopt/internal/model"
	"dopt/internal/tolerance"
)

// A problem that the method has solved has no kink nearby, so its derivatives have no warnings and need no
// scope. They report whether they succeeded. If not, because the result is not clearly
// accurate or an argument is bad, they have written nothing, and the general path is to say why.

// JVP sets dst to the change of the solution at a site along a direction.
func (w *Workspace) JVP(at derivative.Site, dst model.Point, d *derivative.Direction) (derivative.Info, bool) {
	r1, r2 := w.Side()
	if !fits(dst.X, w.n) || !fits(dst.Y, w.m) || !fits(dst.S, w.m) || at.LoadDirection(r1, r2, d, kkt.Env{Workers: 1}) != nil {
		return derivative.Info{}, false
	}
	estimate, ok := w.Differentiate()
	if ok {
		dx, dy, ds := w.Change()
		copy(dst.X, dx)
		copy(dst.Y, dy)
		copy(dst.S, ds)
	}
	return derivative.Info{Residual: tolerance.Rounding, Error: estimate}, ok
}

// VJP sets dst to the gradient of ⟨seed.X, x⟩ + ⟨seed.Y, y⟩ + ⟨seed.S, s⟩ at a site.
func (w *Workspace) VJP(at *derivative.Site, dst *derivative.Gradient, seed *model.Point) (derivative.Info, bool) {
	if !GradientFits(at.Structure, dst) || !valid(seed.X, w.n) || !valid(seed.Y, w.m) || !valid(seed.S, w.m) {
		return derivative.Info{}, false
	}
	r1, r2 := w.Side()
	copy(r1, seed.X)
	copy(r2, seed.Y)
	if seed.S != nil {
		w.SubtractRows(seed.S)
	}
	estimate, ok := w.Differentiate()
	if !ok {
		return derivative.Info{}, false
	}
	gc, gb, _ := w.Change()
	for j := range gc {
		gc[j] = 0 - gc[j] // never −0
	}
	for i, weight := range seed.S {
		gb[i] += weight
	}
	at.SpreadIn(w.room, dst, gc, gb, 1, 1)
	return derivative.Info{Residual: tolerance.Rounding, Error: estimate}, true
}

// ValueGradient sets dst to the gradient of the optimal value at a site.
func ValueGradient(at derivative.Site, dst derivative.Gradient) {
	gb := memory.Get(at.M)
	defer memory.Put(gb)
	for i, y := range at.Y {
		gb[i] = 0 - y
	}
	at.Spread(dst, at.X, gb, 0.5, kkt.Env{Workers: 1})
}

// GradientFits reports whether each part of dst is nil or has its length.
func GradientFits(s *model.Structure, dst *derivative.Gradient) bool {
	return fits(dst.A, s.APattern.Len) && fits(dst.B, s.M) && fits(dst.C, s.N) && fits(dst.P, s.PPattern.Len)
}

func fits(values []float64, length int) bool { return values == nil || len(values) == length }

func valid(values []float64, length int) bool {
	return values == nil || model.CheckVector("", values, length) == nil
}
