// Package nonlinear finds a local minimum of
//
//	minimize f(z)  subject to  c(z) ∈ K,
//
// by a primal-dual interior-point method with a line search in a funnel. The Lagrangian is f − yᵀc.
//
// It never calls the functions. An item's whole state is an array of the caller's, which names the
// point to evaluate next, and Advance takes that evaluation. So a framework can evaluate all the
// items of a batch at once, while each goes its own way.
package nonlinear

import (
	"slices"

	"dopt/cones"
	"dopt/internal/conic"
	"dopt/internal/fault"
	"dopt/internal/geometry"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/linalg/sparse"
)

// Pattern is that of a sparse matrix, by columns.
type Pattern struct {
	Ptr []int
	Idx []int32
}

// Program is what the items of a batch share. Its patterns may differ from one Advance to the next.
//
// The Newton system has a node for each variable, one for each equality or inequality, and one for
// each direction of the other cones.
type Program struct {
	n, m              int
	jacobian, hessian Pattern
	// The rows of the zero and the nonnegative cones, and each such row's node.
	equalities, inequalities []int
	nodeOf                   []int
	blocks                   []block

	system   sparse.Pattern
	symbolic *sparse.Symbolic
	// Where each value of the Jacobian and of the Hessian lies among the system's, or −1.
	jacobianPlace, hessianPlace []int
}

// block is a cone other than the zero and the nonnegative one. Each of its directions, which are
// the rows of T, has an entry for every variable that enters the cone.
type block struct {
	cones.Cone
	row, node, directions int
	// The entries of the Jacobian in the cone's rows, for each of those variables.
	columns [][]entry
}

// entry is a value of the Jacobian, by its place among the values, and its row within a block.
type entry struct{ value, row int }

// NewProgram analyses the patterns of the Jacobian and of the Hessian's upper triangle.
func NewProgram(n int, list []cones.Cone, jacobian, hessian Pattern) (*Program, error) {
	p := &Program{n: n, jacobian: jacobian, hessian: hessian}
	nodes, blockOf, err := p.sortRows(list)
	if err != nil {
		return nil, err
	}
	if !jacobian.fits(p.m, n) || !hessian.fits(n, n) {
		return nil, fault.Input("the Jacobian and the Hessian must be sparse matrices with %d columns", n)
	}

	neighbours := make([][]int32, nodes)
	p.hessianPlace, p.jacobianPlace = make([]int, len(hessian.Idx)), make([]int, len(jacobian.Idx))
	link := func(node, variable int) int {
		neighbours[node] = append(neighbours[node], int32(variable))
		return len(neighbours[node]) - 1
	}
	for j := range n {
		for k := hessian.Ptr[j]; k < hessian.Ptr[j+1]; k++ {
			if p.hessianPlace[k] = -1; int(hessian.Idx[k]) != j {
				p.hessianPlace[k] = link(j, int(hessian.Idx[k]))
			}
		}
		for k := jacobian.Ptr[j]; k < jacobian.Ptr[j+1]; k++ {
			i := int(jacobian.Idx[k])
			if blockOf[i] < 0 {
				p.jacobianPlace[k] = link(p.nodeOf[i], j)
				continue
			}
			b := &p.blocks[blockOf[i]]
			if known := neighbours[b.node]; len(known) == 0 || int(known[len(known)-1]) != j {
				link(b.node, j)
				b.columns = append(b.columns, nil)
			}
			last := &b.columns[len(b.columns)-1]
			*last, p.jacobianPlace[k] = append(*last, entry{k, i - b.row}), -1
		}
	}
	return p, p.analyse(neighbours)
}

func (a Pattern) fits(rows, columns int) bool {
	return len(a.Ptr) == columns+1 && a.Ptr[columns] == len(a.Idx) &&
		!slices.ContainsFunc(a.Idx, func(i int32) bool { return i < 0 || int(i) >= rows })
}

// sortRows numbers the nodes, and returns their count and each row's block, or −1.
func (p *Program) sortRows(list []cones.Cone) (nodes int, blockOf []int, err error) {
	nodes = p.n
	for _, cone := range list {
		if err := cone.Check(); err != nil {
			return 0, nil, fault.Input("the %s cone is malformed: %v", cone, err)
		}
		rowwise, isRowwise := cone.(conic.Rowwise)
		if !isRowwise && cone.Dim() > 0 {
			p.blocks = append(p.blocks, block{Cone: cone, row: p.m, node: nodes, directions: directionsOf(cone)})
			nodes += p.blocks[len(p.blocks)-1].directions
		}
		for range cone.Dim() {
			if isRowwise {
				rows := &p.inequalities
				if rowwise.Rowwise() {
					rows = &p.equalities
				}
				*rows, p.nodeOf, blockOf = append(*rows, p.m), append(p.nodeOf, nodes), append(blockOf, -1)
				nodes++
			} else {
				p.nodeOf, blockOf = append(p.nodeOf, -1), append(blockOf, len(p.blocks)-1)
			}
			p.m++
		}
	}
	return nodes, blockOf, nil
}

// directionsOf returns the most directions that a cone gives, as it does inside with smoothing.
func directionsOf(cone cones.Cone) int {
	dim := cone.Dim()
	split, work := geometry.NewSplit(dense.Current(), dim), make([]float64, 3*dim)
	defer split.Release()
	split.Smoothing = 1
	cone.Interior(work[:dim])
	cone.Project(work[dim:2*dim], work[2*dim:], work[:dim], split)
	return max(split.Len(), dim)
}

// analyse lays out the Newton system from each node's neighbours, among which the places have been counted so far.
func (p *Program) analyse(neighbours [][]int32) (err error) {
	entries := 0
	for _, b := range p.blocks {
		for r := range b.directions {
			neighbours[b.node+r] = neighbours[b.node]
		}
	}
	for _, list := range neighbours {
		entries += len(list)
	}
	if err := memory.Check("the nonlinear program's Newton system", bytesPerEntry*float64(entries), 0); err != nil {
		return err
	}
	p.system = sparse.Pattern{N: len(neighbours), Ptr: make([]int, 1, len(neighbours)+1), Idx: make([]int32, 0, entries)}
	for _, list := range neighbours {
		p.system.Idx = append(p.system.Idx, list...)
		p.system.Ptr = append(p.system.Ptr, len(p.system.Idx))
	}
	for j := range p.n {
		for k := p.hessian.Ptr[j]; k < p.hessian.Ptr[j+1]; k++ {
			if p.hessianPlace[k] >= 0 {
				p.hessianPlace[k] += p.system.Ptr[j]
			}
		}
	}
	for k, i := range p.jacobian.Idx {
		if p.jacobianPlace[k] >= 0 {
			p.jacobianPlace[k] += p.system.Ptr[p.nodeOf[i]]
		}
	}
	if p.symbolic, err = sparse.Cached(p.system, nil, nil); err != nil {
		return err
	}
	return memory.Check("the factors of the nonlinear program's Newton system", p.symbolic.Bytes(), 0)
}

// About what the pattern, its analysis and its values take for each entry of the system.
const bytesPerEntry = 64
