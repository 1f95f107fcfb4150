package sparse

import "dopt/internal/linalg/recent"

var analyses = recent.Cache[Symbolic]{Room: 128 << 20}

// Matches reports whether s is what Cached returned for these arguments.
func (s *Symbolic) Matches(p Pattern, late []int32) bool {
	return s.key != nil && s.key.Equal(&recent.Key{Size: p.N, Ptr: p.Ptr, Idx: p.Idx, More: late})
}

// Cached is Analyse, remembering the latest patterns. It keeps none of its arguments.
func Cached(p Pattern, late []int32, cancelled func() bool) (*Symbolic, error) {
	key := recent.Key{Size: p.N, Ptr: p.Ptr, Idx: p.Idx, More: late}
	s := analyses.Recall(&key)
	if s != nil {
		return s, nil
	}
	s, err := Analyse(p, late, cancelled)
	if err != nil {
		return nil, err
	}
	s.key = key.Clone()
	// Until its rows are laid out, an analysis holds on to its graph and tree.
	size := s.ownBytes(cap(s.meets))
	if s.layOut != nil {
		size = s.ownBytes(s.pairs) + float64(16*s.entries+56*s.n)
	}
	analyses.Remember(s.key, s, size)
	return s, nil
}
