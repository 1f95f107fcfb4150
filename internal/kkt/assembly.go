package kkt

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
func (a *assembly) addCouplings(s *System, ends []int) {
	if s.P == nil {
		return
	}
	for i, coupled := range s.P.Coupled {
		if coupled {
			idx, val := s.P.M.Row(i)
			a.addRow(vector{idx, val, s.P.Share * s.Cost * s.Col[i]}, int32(i))
		}
		ends[i] = a.count
	}
}

// addActiveRows adds the gathered rows, and sets where each ends. Most are one sparse row
// of A, and a short one, so those are copied here without a call.
func (a *assembly) addActiveRows(s *System, ends []int) {
	g, col, idx, val, count := s.Split, a.col, a.idx, a.val[:len(a.idx)], a.count
	ptr, from, values := s.A.Compressed()
	values = values[:len(from)]
	for r := range ends {
		p, lo, hi := g.Ptr[r], 0, 0
		if g.Ptr[r+1] == p+1 {
			lo, hi = ptr[g.Idx[p]], ptr[g.Idx[p]+1]
		}
		if lo == hi {
			a.count = count
			a.addRow(s.rows.row(r), -1)
			count, ends[r] = a.count, a.count
			continue
		}
		for scale := g.Val[p] * s.Row[g.Idx[p]]; lo < hi; lo, count = lo+1, count+1 {
			j := from[lo]
			idx[count], val[count] = j, scale*col[j]*values[lo]
		}
		ends[r] = count
	}
	a.count = count
}
