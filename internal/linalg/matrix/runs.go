package matrix

import (
	"fmt"

	"dopt/internal/host/memory"
	"dopt/internal/host/parallel"
)

// run is a stretch of consecutive rows within a column.
type run struct{ first, count int32 }

// findRuns lists the runs of each column, and where they start.
func (p *Pattern) findRuns(in Input, arena *memory.Arena, workers int) {
	p.valuePtr, p.runPtr = append(memory.Records[int](arena, in.Cols+1)[:0], in.ColPtr...), arena.Offsets(in.Cols+1)
	parts, counts := parallel.Parts(p.Len), p.runPtr[1:]
	if parts == 1 {
		var scratch memory.Arena
		runs := appendRuns(memory.Records[run](&scratch, p.Len)[:0], counts, in.ColPtr, in.RowIdx)
		p.runs = append(memory.Records[run](arena, len(runs))[:0], runs...)
		scratch.Release()
	} else {
		p.runs = findRunsInParts(counts, in.ColPtr, in.RowIdx, parts, arena, workers)
	}
	for j := range in.Cols {
		p.runPtr[j+1] += p.runPtr[j]
	}
}

func findRunsInParts(counts, colPtr []int, rowIdx []int32, parts int, arena *memory.Arena, workers int) []run {
	found, arenas := make([][]run, parts), make([]memory.Arena, parts)
	parallel.Ranges(workers, parts, len(counts), func(part, lo, hi int) {
		entries := colPtr[hi] - colPtr[lo]
		room := memory.Records[run](&arenas[part], min(entries, max(8*(hi-lo), entries/64)))
		found[part] = appendRuns(room[:0], counts[lo:hi], colPtr[lo:], rowIdx)
	})
	total := 0
	for _, runs := range found {
		total += len(runs)
	}
	all := memory.Records[run](arena, total)[:0]
	for part, runs := range found {
		all = append(all, runs...)
		arenas[part].Release()
	}
	return all
}

// appendRuns appends the runs of as many columns as counts has room for, and counts them.
func appendRuns(runs []run, counts, colPtr []int, rowIdx []int32) []run {
	for j := range counts {
		before := len(runs)
		for rows := rowIdx[colPtr[j]:colPtr[j+1]]; len(rows) > 0; {
			count := consecutive(rows)
			runs = append(runs, run{rows[0], int32(count)})
			rows = rows[count:]
		}
		counts[j] = len(runs) - before
	}
	return runs
}

// checkRuns refuses a row index out of range, and notes the sides of the diagonal in use.
func (p *Pattern) checkRuns(name string) error {
	for j := range p.Cols {
		for _, r := range p.runs[p.runPtr[j]:p.runPtr[j+1]] {
			first, end := int(r.first), int(r.first)+int(r.count)
			if first < 0 || end > p.Rows {
				if first >= 0 {
					first = max(first, p.Rows)
				}
				return fmt.Errorf("%s has the row index %d in column %d (counting from 0), but only %d rows; check the indices and their base", name, first, j, p.Rows)
			}
			p.above, p.below = p.above || first < j, p.below || end > j+1
		}
	}
	return nil
}

// consecutive returns the length of the run that rows starts with.
func consecutive(rows []int32) int {
	count, next := 1, rows[0]+1
	for ; count+4 <= len(rows); count, next = count+4, next+4 {
		four := rows[count : count+4 : count+4]
		if (four[0]-next)|(four[1]-next-1)|(four[2]-next-2)|(four[3]-next-3) != 0 {
			break
		}
	}
	for ; count < len(rows) && rows[count] == next; next++ {
		count++
	}
	return count
}

// column returns the runs of column j, and where its values start.
func (p *Pattern) column(j int) ([]run, int) {
	return p.runs[p.runPtr[j]:p.runPtr[j+1]], p.valuePtr[j]
}
