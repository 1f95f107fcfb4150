package kkt

import "dopt/internal/linalg/unchecked"

// assembly writes the entries of K below its diagonal, row after row.
type assembly struct {
	idx   []int32
	val   []float64
	count int
	col   []float64 // the scale of the columns
}

func (a *assembly) add(j int32, value float64) {
	a.idx[a.count], a.val[a.count] = j, value
	a.count++
}

// addRow adds the entries of a row that are not zero, but for the one in column skip.
func (a *assembly) addRow(row vector, skip int32) {
	for p, value := range row.val {
		j := int32(p)
		if row.idx != nil {
			j = row.idx[p]
		} else if value == 0 {
			continue
		}
		if j != skip {
			a.add(j, row.scale*a.col[j]*value)
		}
	}
}

// addCouplings adds the terms of P off its diagonal, and sets where each row ends.
func (a *assembly) addCouplings(s *operator, ends []int) {
	if s.P == nil {
		return
	}
	for i, coupled := range s.P.Coupled {
		if coupled {
			a.addCoupling(s, i)
		}
		ends[i] = a.count
	}
}

func (a *assembly) addCoupling(s *operator, i int) {
	idx, val := s.P.M.Row(i)
	a.addRow(vector{idx, val, s.P.Share * s.Cost * s.Col[i]}, int32(i))
}

// addActiveRows adds the gathered rows, and sets where each ends.
func (a *assembly) addActiveRows(s *operator, ends []int) {
	for r := a.copyRows(s, 0, ends); r < len(ends); r = a.copyRows(s, r+1, ends) {
		a.addRow(s.rows.row(r), -1)
		ends[r] = a.count
	}
}

// copyRows adds the rows from r on that are each one sparse row of A, as most are, and
// returns the first that is not. Those rows are short, so its loop holds no call.
func (a *assembly) copyRows(s *operator, r int, ends []int) int {
	g, col, count := s.Split, a.col[:s.A.N], a.count
	ptr, from, values := s.A.Compressed()
	for ; r < len(ends) && g.Ptr[r+1] == g.Ptr[r]+1; r++ {
		i := g.Idx[g.Ptr[r]]
		lo, hi, scale := ptr[i], ptr[i+1], g.Val[g.Ptr[r]]*s.Row[i]
		if lo == hi || count+hi-lo > len(a.idx) {
			break
		}
		for idx, val := a.idx, a.val; lo < hi; lo, count = lo+1, count+1 {
			j := *unchecked.At(from, lo)
			*unchecked.At(idx, count), *unchecked.At(val, count) = j, scale**unchecked.At(col, j)**unchecked.At(values, lo)
		}
		ends[r] = count
	}
	a.count = count
	return r
}
