package derivative

import "slices"

// Activity counts the directions of one cone. The weakly active ones are among the
// other three kinds.
type Activity struct{ Pinned, Curved, Free, WeaklyActive int }

// Activity returns that of each cone.
func (r *Reduced) Activity() []Activity {
	r.factoring.Lock()
	weak := r.weak.Count(r.Offsets)
	r.factoring.Unlock()
	list, at := make([]Activity, len(r.Cones)), r.At
	for _, d := range at.Split.Deflations {
		next, _ := slices.BinarySearch(at.Starts, d.First+1)
		list[next-1].Curved--
	}
	for k, cone := range r.Cones {
		counts := &list[k]
		for _, d := range at.Split.D[at.Starts[k]:at.Starts[k+1]] {
			if d == 0 {
				counts.Pinned++
			} else {
				counts.Curved++
			}
		}
		// A cone may give more curved rows than they have dimensions.
		counts.Curved = min(counts.Curved, cone.Dim()-counts.Pinned)
		counts.Free, counts.WeaklyActive = cone.Dim()-counts.Pinned-counts.Curved, weak[k]
	}
	return r.statedActivity(list)
}

// statedActivity takes the counts of the restated problem's cones to the caller's. A direction that no
// restated cone has is free.
func (r *Reduced) statedActivity(list []Activity) []Activity {
	if r.Origin == nil {
		return list
	}
	stated := make([]Activity, len(r.Stated().Cones))
	for k, counts := range list {
		if to := r.StatedCone(k); to >= 0 {
			stated[to].Pinned += counts.Pinned
			stated[to].Curved += counts.Curved
			stated[to].WeaklyActive += counts.WeaklyActive
		}
	}
	for k, cone := range r.Stated().Cones {
		stated[k].Free = max(0, cone.Dim()-stated[k].Pinned-stated[k].Curved)
	}
	return stated
}
