package lanes

import (
	"math"
	"unsafe"

	"dopt/internal/linalg/unchecked"
)

// Width is the number of lanes.
const Width = 4

// Cell holds a value in every lane.
type Cell [Width]float64

const cellBytes = 8 * Width

// Machine is the memory in which a program runs. It serves one goroutine, and allocates nothing.
type Machine struct {
	program *Program
	cells   []Cell
}

// NewMachine returns a machine whose variables are zero.
func (p *Program) NewMachine() *Machine {
	// No cell lies across two lines of the cache.
	room := make([]float64, Width*(p.cells+1))
	room = room[-uintptr(unsafe.Pointer(&room[0]))%cellBytes/8:]
	m := &Machine{p, unsafe.Slice((*Cell)(room), p.cells)}
	for number, v := range p.constants {
		*m.At(v) = Cell{number, number, number, number}
	}
	return m
}

// At returns the cell of a variable or a kept value.
func (m *Machine) At(v Value) *Cell { return &m.cells[m.program.cellOf[v]] }

// Run runs a stage.
func (m *Machine) Run(stage Stage) {
	switch code := m.program.stages[stage]; {
	case len(code) == 0:
	case vectorised:
		runVector(&m.cells[0], &code[0], len(code))
	default:
		runPlain(m.cells, code)
	}
}

func runPlain(cells []Cell, code []int32) {
	at := func(offset int32) *Cell { return unchecked.At(cells, int(uint32(offset)/cellBytes)) }
	for len(code) > 0 {
		end := 4 + 2*int(code[0]>>opBits)
		start, scale, terms := at(code[2]), at(code[3]), code[4:end]
		a, b, c, d := start[0], start[1], start[2], start[3]
		switch operation(code[0] & (1<<opBits - 1)) {
		case opSum:
			for k := 1; k < len(terms); k += 2 {
				p, q := at(terms[k-1]), at(terms[k])
				a, b, c, d = a+p[0]*q[0], b+p[1]*q[1], c+p[2]*q[2], d+p[3]*q[3]
			}
			a, b, c, d = a*scale[0], b*scale[1], c*scale[2], d*scale[3]
		case opMax:
			for k := 1; k < len(terms); k += 2 {
				p, q := at(terms[k-1]), at(terms[k])
				a, b, c, d = raise(a, p[0]*q[0]), raise(b, p[1]*q[1]), raise(c, p[2]*q[2]), raise(d, p[3]*q[3])
			}
			a, b, c, d = a*scale[0], b*scale[1], c*scale[2], d*scale[3]
		case opDiv:
			a, b, c, d = a/scale[0], b/scale[1], c/scale[2], d/scale[3]
		default:
			a, b, c, d = math.Sqrt(a), math.Sqrt(b), math.Sqrt(c), math.Sqrt(d)
		}
		result := at(code[1])
		result[0], result[1], result[2], result[3] = a, b, c, d
		code = code[end:]
	}
}

func raise(value, to float64) float64 {
	if to > value {
		return to
	}
	return value
}
