package problemfile

import (
	"math"
	"slices"

	"dopt/cones"
)

// coneKeys are those of the Python dictionary, in the order of their rows.
var coneKeys = []string{
	"cone_z", "cone_l", "cone_bl", "cone_bu", "cone_q", "cone_r", "cone_s", "cone_cs",
	"cone_ep", "cone_ed", "cone_p", "cone_pnd", "cone_pnd_counts", "cone_pnd_rows",
}

// coneBytes bounds what one cone takes, with the growth of the list.
const coneBytes = 128

// A coneList gathers the cones of a problem with m rows.
type coneList struct {
	*archive
	m, rows int
	cones   []cones.Cone
}

func (a *archive) cones(m int) []cones.Cone {
	l := &coneList{archive: a, m: m}
	l.block("cone_z", cones.Zero)
	l.block("cone_l", cones.Nonnegative)
	l.box()
	l.sized("cone_q", cones.SecondOrder)
	l.sized("cone_r", cones.RotatedSecondOrder)
	l.sized("cone_s", cones.PSDLower)
	l.sized("cone_cs", cones.HermitianPSD)
	l.repeated("cone_ep", cones.Exponential())
	l.repeated("cone_ed", cones.DualExponential())
	l.power()
	l.generalizedPower()
	if l.rows != m {
		a.failf("the cones have %d rows in all, but b has %d; give them under the keys cone_z, cone_l, cone_q and so on", l.rows, m)
	}
	return l.cones
}

func (l *coneList) add(key string, count int, cone func(i int) cones.Cone) {
	l.reserve(key, coneBytes*int64(count))
	for i := 0; i < count && l.err == nil; i++ {
		k := cone(i)
		if err := k.Check(); err != nil {
			l.failf("cone %d of %s: %v", i, key, err)
		} else if k.Dim() > l.m-l.rows {
			l.failf("the cones up to %s have more than the %d rows of b", key, l.m)
		} else {
			l.rows += k.Dim()
		}
		l.cones = append(l.cones, k)
	}
}

func (l *coneList) sizes(key string) []int {
	return whole[int](l.archive, key, l.list(key), math.MaxInt32)
}

func (l *coneList) block(key string, cone func(dim int) cones.Cone) {
	dim := l.count(key, 0)
	l.add(key, min(dim, 1), func(int) cones.Cone { return cone(dim) })
}

func (l *coneList) sized(key string, cone func(size int) cones.Cone) {
	sizes := slices.DeleteFunc(l.sizes(key), func(size int) bool { return size == 0 })
	l.add(key, len(sizes), func(i int) cones.Cone { return cone(sizes[i]) })
}

// repeated goes no further than overrunning b, since a count costs a file
// nothing to claim.
func (l *coneList) repeated(key string, cone cones.Cone) {
	l.add(key, min(l.count(key, 0), l.m/cone.Dim()+1), func(int) cones.Cone { return cone })
}

func (l *coneList) box() {
	if l.has("cone_bl") || l.has("cone_bu") {
		l.require("cone_bl", "cone_bu")
	}
	lower := l.list("cone_bl")
	upper := l.vector("cone_bu", len(lower), "like cone_bl")
	l.add("cone_bl", min(len(lower), 1), func(int) cones.Cone { return cones.Box(lower, upper) })
}

func (l *coneList) power() {
	exponents := l.list("cone_p")
	l.add("cone_p", len(exponents), func(i int) cones.Cone {
		if exponents[i] < 0 {
			return cones.DualPower(-exponents[i])
		}
		return cones.Power(exponents[i])
	})
}

func (l *coneList) generalizedPower() {
	exponents := l.exponents()
	after := slices.Repeat([]int{1}, len(exponents))
	if key := "cone_pnd_rows"; l.has(key) {
		after = whole[int](l.archive, key, l.vector(key, len(exponents), "one per cone of cone_pnd"), math.MaxInt32)
	}
	l.add("cone_pnd", len(exponents), func(i int) cones.Cone {
		return cones.GeneralizedPower(len(exponents[i])+after[i], exponents[i])
	})
}

// exponents splits cone_pnd into cones: by cone_pnd_counts, or else by its rows.
func (l *coneList) exponents() (lists [][]float64) {
	if l.has("cone_pnd_counts") {
		all, counts := l.list("cone_pnd"), l.sizes("cone_pnd_counts")
		total := 0
		for _, count := range counts {
			total += count
		}
		if total != len(all) || slices.Contains(counts, 0) {
			l.failf("cone_pnd_counts must be positive and add up to %d, the length of cone_pnd", len(all))
		}
		l.reserve("cone_pnd_counts", coneBytes*int64(len(counts)))
		for i := 0; i < len(counts) && l.err == nil; i++ {
			lists, all = append(lists, all[:counts[i]:counts[i]]), all[counts[i]:]
		}
		return lists
	}
	v := l.open("cone_pnd")
	if v == nil || v.size == 0 {
		return nil
	}
	if len(v.shape) != 2 || v.shape[1] == 1 {
		return [][]float64{l.list("cone_pnd")}
	}
	all, rows, columns := l.values(v), v.shape[0], v.shape[1]
	l.reserve("cone_pnd", coneBytes*int64(v.size))
	for i := 0; i < rows && l.err == nil; i++ {
		row := slices.Clone(all[i*columns : (i+1)*columns])
		for j := 0; j < columns && v.fortran; j++ {
			row[j] = all[j*rows+i]
		}
		lists = append(lists, row)
	}
	return lists
}
