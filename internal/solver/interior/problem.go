package interior

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"dopt/internal/barrier"
	"dopt/internal/conic"
	"dopt/internal/host/memory"
	"dopt/internal/jordan"
	"dopt/internal/kkt"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// problem is a frame's problem as the method sees it: scaled, with every cone restated in
// basic cones, and with its rows sorted by their kind. Rows with an infinite bound are left out.
type problem struct {
	frame model.Frame
	a     *matrix.Rows
	p     *matrix.Symmetric
	b, c  []float64
	// Row i is sources[i] of the frame's unscaled rows, and x is col times the method's.
	sources []matrix.Pair
	col     []float64
	// cost multiplies the objective.
	cost float64
	// oblique lists the rows that come from oblique parts, and obliqueCones those parts' cones' rows.
	obliqueCones             [][2]int
	oblique                  []int
	equalities, inequalities int
	blocks                   []block
	arena                    memory.Arena
}

// block is a basic cone other than the zero cone.
type block struct {
	conic.Scaling
	kind conic.Kind
	// Its rows run from lo to hi, and its scaled coordinates from first to end.
	lo, hi, first, end int
}

// placedPart is a part of the cone whose rows run from offset to end.
type placedPart struct {
	conic.Part
	offset, end int
	// rank sorts the parts. Matrix variables come last, because only there can they be eliminated.
	rank int
}

// listParts returns the parts of the frame's cones in order, their rows, and the bytes that
// their scalings take.
func listParts(f model.Frame) (placed []placedPart, rows int, bytes float64) {
	var parts []conic.Part
	placed = make([]placedPart, 0, len(f.Cones))
	for k, cone := range f.Cones {
		parts = cone.(conic.Barrier).AppendParts(parts[:0])
		for _, part := range parts {
			rank := int(part.Kind)
			switch part.Kind {
			case conic.PSD:
				if holdsVariables(f.A, f.Offsets[k], f.Offsets[k+1]) {
					rank += part.Order
				}
			case conic.Power:
				bytes += 12 * float64(barrier.Numbers(part.Dim))
			}
			placed, rows = append(placed, placedPart{part, f.Offsets[k], f.Offsets[k+1], rank}), rows+part.Dim
			if f.Tight != nil && part.Kind == conic.Nonnegative && !part.Oblique {
				// The tight rows go among the equalities.
				placed = append(placed, placedPart{conic.Part{Kind: conic.Zero, Dim: part.Dim}, f.Offsets[k], f.Offsets[k+1], 0})
			}
		}
	}
	slices.SortStableFunc(placed, func(p, q placedPart) int { return p.rank - q.rank })
	return placed, rows, bytes
}

func holdsVariables(a *matrix.Rows, lo, hi int) bool {
	for i := lo; i < hi; i++ {
		if a.Stored(i) != 1 {
			return false
		}
	}
	return true
}

// bytesPerRow covers the method's vectors, and the full matrices of the matrix cones.
const bytesPerRow = 8 * 64

const whatNeeds = "the interior-point method"

func (p *problem) restate(f model.Frame, env kkt.Env) error {
	parts, rows, bytes := listParts(f)
	bytes += bytesPerRow * float64(rows+f.N)
	err := memory.Check(whatNeeds, bytes, env.MemoryLimit)
	if err != nil {
		return err
	}
	p.frame, p.col, p.cost = f, p.arena.Clone(f.Col), f.Cost
	p.sources = memory.Records[matrix.Pair](&p.arena, rows)[:0]
	for i := range parts {
		p.addRows(&parts[i])
	}
	p.addBlocks(parts, env)
	// The Schur complement keeps another copy of A, by columns.
	err = memory.Check(whatNeeds, bytes+2.5*f.A.CombinedBytes(p.sources), env.MemoryLimit)
	if err != nil {
		return err
	}
	p.b, p.c = p.arena.Get(len(p.sources)), p.arena.Get(f.N)
	for i, source := range p.sources {
		p.b[i] = conic.Combination(source).Of(f.B)
	}
	floats.Scale(p.cost, floats.MulTo(p.c, f.C, p.col))
	p.a = f.A.Combine(p.sources, p.col, &p.arena)
	if f.P != nil {
		p.p = f.P.Scaled(p.cost, p.col, &p.arena)
	}
	return nil
}

// addRows appends a part's rows.
func (p *problem) addRows(part *placedPart) {
	f := p.frame
	if part.Oblique {
		p.obliqueCones = append(p.obliqueCones, [2]int{part.offset, part.end})
	}
	for i := range part.Dim {
		source := matrix.Pair(part.Row(i))
		source.Rows[0] += part.offset
		source.Rows[1] += part.offset
		first := source.Rows[0]
		if !p.holds(part, first) {
			continue
		}
		scale := f.Row[first]
		if part.Oblique {
			scale /= math.Hypot(source.Weights[0], source.Weights[1])
			p.oblique = append(p.oblique, len(p.sources))
		}
		source.Weights[0] *= scale
		source.Weights[1] *= scale
		p.sources = append(p.sources, source)
		switch part.Kind {
		case conic.Zero:
			p.equalities++
		case conic.Nonnegative:
			p.inequalities++
		}
	}
}

// holds reports whether a row of the frame belongs in a part. An infinite bound belongs in
// none, and a tight row only among the equalities.
func (p *problem) holds(part *placedPart, row int) bool {
	f := p.frame
	if part.Oblique || part.Kind > conic.Nonnegative || f.Equality[row] {
		return true
	}
	tight := f.Tight != nil && f.Tight[row]
	if part.Kind == conic.Zero {
		return tight
	}
	return !tight && !f.Rigid[row]
}

// addBlocks makes the scalings. All the nonnegative rows share one.
func (p *problem) addBlocks(parts []placedPart, env kkt.Env) {
	row, coordinate := p.equalities, p.equalities
	p.blocks = make([]block, 0, len(parts))
	add := func(scaling conic.Scaling, part conic.Part, coordinates int) {
		p.blocks = append(p.blocks, block{scaling, part.Kind, row, row + part.Dim, coordinate, coordinate + coordinates})
		row, coordinate = row+part.Dim, coordinate+coordinates
	}
	nonsymmetric := func(f barrier.Function, part conic.Part) conic.Scaling {
		if part.Dim == 3 {
			return barrier.NewScaling3(f, part.Dual)
		}
		return barrier.NewScaling(f, part.Dim, part.Dual, &p.arena)
	}
	if n := p.inequalities; n > 0 {
		add(jordan.NewOrthant(n, &p.arena), conic.Part{Kind: conic.Nonnegative, Dim: n}, n)
	}
	for _, part := range parts {
		switch n := part.Dim; part.Kind {
		case conic.SecondOrder:
			add(jordan.NewSecondOrder(n, &p.arena), part.Part, n+1)
		case conic.Exponential:
			add(nonsymmetric(barrier.Exponential{}, part.Part), part.Part, n)
		case conic.Power:
			add(nonsymmetric(barrier.Power{Exponents: part.Exponents}, part.Part), part.Part, n)
		case conic.PSD:
			add(jordan.NewPSD(part.Order, part.Weight, env.Backend, &p.arena), part.Part, n)
		}
	}
}

// coordinates returns the dimension of the scaled space, with the equalities.
func (p *problem) coordinates() int {
	if len(p.blocks) == 0 {
		return p.equalities
	}
	return p.blocks[len(p.blocks)-1].end
}

// scaleOf returns the factor on a row. Without it, a cone's map is an isometry unless it is oblique.
func (p *problem) scaleOf(i int) float64 { return p.frame.Row[p.sources[i].Rows[0]] }

// export sets a point of the frame's problem from the method's x, s and y. A nil dst.S is left out.
func (p *problem) export(dst model.Point, x, s, y []float64, env kkt.Env) {
	floats.MulTo(dst.X, x, p.col)
	clear(dst.Y)
	clear(dst.S)
	for i, source := range p.sources {
		scale := p.scaleOf(i)
		for k, row := range source.Rows {
			dst.Y[row] += source.Weights[k] * y[i] / p.cost
			if dst.S != nil {
				dst.S[row] += source.Weights[k] / scale * s[i] / scale
			}
		}
	}
	if dst.S == nil || len(p.oblique) == 0 {
		return
	}
	// The transpose does not invert an oblique map, so those cones get the slack of x.
	f := p.frame
	slack := memory.Get(f.M)
	defer memory.Put(slack)
	f.SlackChange(slack, dst.X, f.B, env)
	for _, rows := range p.obliqueCones {
		copy(dst.S[rows[0]:rows[1]], slack[rows[0]:rows[1]])
	}
}
