package lockstep

import "fmt"

// Trace returns a line for each iteration of a lane, if the limits of the last Solve asked for that.
func (g *Group) Trace(lane int) []string { return g.items[lane].trace }

func (g *Group) addToTrace(lane, iteration int) {
	it := &g.items[lane]
	if iteration == 0 {
		it.trace = append(it.trace, "iteration      objective     error")
	}
	it.trace = append(it.trace, fmt.Sprintf("%9d %14.7e %9.1e", iteration, g.objective(lane), it.last))
}

// objective returns ½xᵀPx + cᵀx at a lane's iterate, in the caller's units.
func (g *Group) objective(lane int) (sum float64) {
	u := g.items[lane].units
	for j, x := range g.x {
		sum += g.At(g.c[j])[lane] * g.At(x)[lane] * u.Primal * u.Dual
	}
	if !g.HasP {
		return sum
	}
	x := func(j int) float64 { return g.At(g.x[j])[lane] * g.At(g.col[j])[lane] * u.Primal }
	eachEntry(g.PPattern, func(k, i, j int) {
		term := g.At(g.p[k])[lane] * x(i) * x(j)
		if i == j || !g.Triangular() {
			term /= 2
		}
		sum += term
	})
	return sum
}
