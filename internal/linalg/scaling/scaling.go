// Package scaling finds a diagonal scaling of a symmetric matrix that does not depend
// on the units that the matrix came in.
//
// Making rows and columns equally long is not enough for that, since many scalings do
// so, and some leave a whole block negligible. This package fits the logarithms of all
// the entries to zero instead (Curtis and Reid), which has one answer.
package scaling

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/tolerance"
)

// Tie says that a node's logarithm includes Power times that of another. A node with
// ties has no freedom of its own, and its ties come before any tie to it.
type Tie struct {
	Node, To int32
	Power    float64
}

// Graph holds the magnitudes of a symmetric matrix's entries.
type Graph struct {
	Ties    []Tie
	nodes   int
	entries []entry
}

type entry struct {
	i, j        int32
	log, weight float64
}

// BytesPerEntry is what a graph takes for each entry, with room to grow.
const BytesPerEntry = 56

// NewGraph returns a graph without entries.
func NewGraph(nodes int) *Graph { return &Graph{nodes: nodes} }

// Add adds the entry (i, j), unless it is zero.
func (g *Graph) Add(i, j int, value float64) {
	if value != 0 {
		g.entries = append(g.entries, entry{int32(i), int32(j), math.Log(math.Abs(value)), 1})
	}
}

// Spread returns the largest ratio of an entry to 1, or of 1 to an entry.
func (g *Graph) Spread() float64 {
	most := 0.0
	for _, e := range g.entries {
		most = max(most, math.Abs(e.log))
	}
	return math.Exp(most)
}

// Fit returns the logarithm of each node's factor. After the least-squares fit it
// discounts the entries that stay far from 1, such as a huge bound or rounding noise,
// and fits again.
func (g *Graph) Fit() []float64 {
	free, logs := make([]float64, g.nodes), make([]float64, g.nodes)
	for round := range tolerance.ScalingRounds {
		g.solve(free)
		g.spread(logs, free)
		worst := 0.0
		for k := range g.entries {
			e := &g.entries[k]
			miss := math.Abs(e.log+logs[e.i]+logs[e.j]) / math.Log(tolerance.OrdinaryEntry)
			e.weight, worst = 1/math.Pow(max(1, miss), float64(min(round+1, 2))), max(worst, miss)
		}
		if worst <= 1 {
			break
		}
	}
	return logs
}

// spread sets all the logarithms from those of the free nodes.
func (g *Graph) spread(logs, free []float64) {
	copy(logs, free)
	for _, t := range g.Ties {
		logs[t.Node] += t.Power * logs[t.To]
	}
}

// gather is the transpose of spread, in place.
func (g *Graph) gather(sums []float64) {
	for k := len(g.Ties) - 1; k >= 0; k-- {
		sums[g.Ties[k].To] += g.Ties[k].Power * sums[g.Ties[k].Node]
	}
	for _, t := range g.Ties {
		sums[t.Node] = 0
	}
}

// gradient sets dst to that of the weighted sum of squares, in which the entries' own
// logarithms count so many times. It overwrites logs.
func (g *Graph) gradient(dst, logs, free []float64, own float64) {
	g.spread(logs, free)
	clear(dst)
	for _, e := range g.entries {
		miss := e.weight * (own*e.log + logs[e.i] + logs[e.j])
		dst[e.i] += miss
		dst[e.j] += miss
	}
	g.gather(dst)
}

// solve improves free by conjugate gradients, preconditioned by the nodes' degrees.
func (g *Graph) solve(free []float64) {
	vector := func() []float64 { return make([]float64, g.nodes) }
	degree, residual, smoothed, direction, image, logs := vector(), vector(), vector(), vector(), vector(), vector()
	for _, e := range g.entries {
		degree[e.i] += e.weight
		degree[e.j] += e.weight
	}
	g.gather(degree)
	g.gradient(residual, logs, free, 1)
	before := math.Inf(1)
	for range tolerance.ScalingSteps {
		for i, d := range degree {
			if d > 0 {
				smoothed[i] = residual[i] / d
			}
		}
		if floats.Norm(smoothed, math.Inf(1)) <= tolerance.ScalingResidual {
			return
		}
		size := floats.Dot(residual, smoothed)
		floats.AddScaledTo(direction, smoothed, size/before, direction)
		g.gradient(image, logs, direction, 0)
		step := size / floats.Dot(direction, image)
		if !(step > 0 && step < math.Inf(1)) {
			return
		}
		floats.AddScaled(free, -step, direction)
		floats.AddScaled(residual, -step, image)
		before = size
	}
}

// Even changes the logarithms so that every node's entries have a length near 1
// (Sinkhorn and Knopp). It ignores ties.
func (g *Graph) Even(logs []float64) {
	squares := make([]float64, g.nodes)
	for range tolerance.EveningSweeps {
		clear(squares)
		for _, e := range g.entries {
			square := math.Exp(2 * min(e.log+logs[e.i]+logs[e.j], tolerance.LargestLogarithm))
			squares[e.i] += square
			if e.i != e.j {
				squares[e.j] += square
			}
		}
		for i, square := range squares {
			if square > 0 {
				logs[i] -= math.Log(square) / 4
			}
		}
	}
}

// Factor returns the factor for a logarithm, within a range in which products of a few stay finite.
func Factor(log float64) float64 {
	return math.Exp(min(max(log, -tolerance.LargestLogarithm), tolerance.LargestLogarithm))
}
