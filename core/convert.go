package core

import (
	"dopt/internal/derivative"
	"dopt/internal/engine"
	"dopt/internal/linalg/matrix"
	"dopt/internal/model"
)

// This file turns the public types into those of the internal packages.

// input reads a nil matrix as one without values.
func (m *Matrix) input(name string, rows, cols int) matrix.Input {
	if m == nil {
		return matrix.Input{Name: name, Rows: rows, Cols: cols}
	}
	return matrix.Input{Name: name, Rows: rows, Cols: cols, Layout: matrix.Layout(m.Layout), Values: m.Values, ColPtr: m.ColPtr, RowIdx: m.RowIdx}
}

func (p Problem) input(names *model.Names) model.Input {
	m, n := len(p.B), len(p.C)
	return model.Input{
		Names: names, A: p.A.input(names.A, m, n), P: p.P.input(names.P, n, n), HasA: p.A != nil, HasP: p.P != nil,
		B: p.B, C: p.C, Cones: p.Cones,
	}
}

func (m *Matrix) values() []float64 {
	if m == nil {
		return nil
	}
	return m.Values
}

func (p *Problem) values() model.Values {
	return model.Values{A: p.A.values(), B: p.B, C: p.C, P: p.P.values()}
}

// analyse checks the options, and everything about the problem but its values.
func (p Problem) analyse(names *model.Names, o *engine.Options) (*engine.Family, model.Values, error) {
	in := p.input(names)
	family, err := engine.Analyse(&in, o)
	return family, p.values(), err
}

func (d Direction) input(size Sizes) derivative.Direction {
	return derivative.Direction{
		A: d.A.input("dA", size.M, size.N), P: d.P.input("dP", size.N, size.N), HasA: d.A != nil, HasP: d.P != nil,
		B: d.B, C: d.C,
	}
}

// scope returns the options' scope, or nil.
func (o *Options) scope(size Sizes) *derivative.Scope {
	if o == nil || o.Scope == nil {
		return nil
	}
	return &derivative.Scope{Outputs: model.Point(o.Scope.Outputs), Parameters: o.Scope.Parameters.input(size)}
}

func solveInfo(info derivative.Info) SolveInfo {
	return SolveInfo{Warnings: Warnings(info.Warnings), Residual: info.Residual, Inconsistent: info.Inconsistent, Error: info.Error}
}
