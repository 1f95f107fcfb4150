package matrix

// Entries returns the row and the column of each value of a pattern that is stored by columns.
func (p *Pattern) Entries() (rows, cols []int32) {
	rows, cols = make([]int32, 0, p.Len), make([]int32, 0, p.Len)
	for j := range p.Cols {
		runs, _ := p.column(j)
		for _, r := range runs {
			for i := range r.count {
				rows, cols = append(rows, r.first+i), append(cols, int32(j))
			}
		}
	}
	return rows, cols
}
