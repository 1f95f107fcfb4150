package kkt

import (
	"dopt/internal/host/memory"
	"dopt/internal/linalg/matrix"
)

// operator is the matrix K as its data give it, with no factors. It is all that a System and a
// Sequence have in common, besides the dense and the sparse factorisation.
type operator struct {
	Model
	d        []float64     // D in the model's scale
	touched  matrix.Subset // the rows of A that T reads
	supports []support     // of each of the split's blocks
	rows     activeRows
	arena    memory.Arena
}

// order returns the order of K.
func (s *operator) order() int { return s.A.N + len(s.d) }

// forget recycles all that depends on the model, and keeps the room for lists.
func (s *operator) forget() {
	s.arena.Release()
	if s.Split != nil {
		s.Split.Release()
	}
	*s = operator{supports: emptied(s.supports), rows: s.rows}
}
