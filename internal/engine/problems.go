package engine

import (
	"slices"
	"sync"
	"unsafe"

	"dopt/internal/derivative"
	"dopt/internal/host/memory"
	"dopt/internal/model"
)

// Problems is a batch whose values the caller holds, and which wants a reduction for each item.
type Problems struct {
	Count int
	// Item returns the values of item i, and its warm start or nil. A matrix that is item 0's own
	// slice is factored and copied once for all.
	Item func(i int) (model.Values, *Reduction)
	// WarmOnly is as in Batch.
	WarmOnly bool
}

// SolveAll is Solve for such a batch. It returns a reduction or else an error for each item.
func (f *Family) SolveAll(p Problems, o *Options) ([]*Reduction, []error) {
	c := &collection{Problems: p, family: f, options: *o, keys: NewKeys(p.Count)}
	c.reductions, c.errors = make([]*Reduction, p.Count), make([]error, p.Count)
	if err := c.solve(); err != nil {
		for i, r := range c.reductions {
			if r == nil && c.errors[i] == nil {
				c.errors[i] = err
			}
		}
	}
	return c.reductions, c.errors
}

// SolveOne is SolveAll for one problem.
func (f *Family) SolveOne(v model.Values, warm *Reduction, warmOnly bool, o *Options) (*Reduction, error) {
	reductions, errs := f.SolveAll(Problems{Count: 1, Item: func(int) (model.Values, *Reduction) { return v, warm }, WarmOnly: warmOnly}, o)
	return reductions[0], errs[0]
}

// collection is one call of SolveAll.
type collection struct {
	Problems
	family  *Family
	options Options
	keys    Keys
	first   model.Values
	// a and p are copies of the matrices that several items share.
	a, p sharedCopy

	reductions []*Reduction
	errors     []error
}

func (c *collection) solve() (err error) {
	defer guard(&err)
	if c.Count == 0 {
		return nil
	}
	if c.Count > 1 && c.options.Budget == nil {
		c.options.Budget = new(Budget)
	}
	c.first, _ = c.Item(0)
	return c.family.Solve(Batch{Count: c.Count, WarmOnly: c.WarmOnly, Open: func() Items { return &collector{collection: c} }}, &c.options)
}

type sharedCopy struct {
	once   sync.Once
	values []float64
}

func (s *sharedCopy) of(values []float64) []float64 {
	s.once.Do(func() { s.values = slices.Clone(values) })
	return s.values
}

// collector is one worker's part in a collection. Solutions of the active-set method are so quick
// to find that it allocates for several at a time.
type collector struct {
	*collection
	storage *storage
	numbers []float64
	entries []entry
}

type entry struct {
	reduction Reduction
	solution  activeSetSolution
}

// A storage holds about so many numbers, or else one solution.
const storageNumbers = 1 << 12

func same(a, b []float64) bool { return unsafe.SliceData(a) == unsafe.SliceData(b) }

func (c *collector) Load(item *Item) {
	item.Values, item.Warm = c.Item(item.Index)
	item.Key, item.Start = c.keys.Of(item.Index, same(item.Values.A, c.first.A), same(item.Values.P, c.first.P)), model.Point{}
}

func (c *collector) Deliver(item *Item, result *Result) {
	r, err := result.Reduction, result.Err
	if result.Workspace != nil {
		r, err = c.keep(item, result)
	}
	c.reductions[item.Index], c.errors[item.Index] = r, err
}

func (c *collector) Release() { c.storage.release() }

// keep copies what the derivatives of the active-set method's solution need.
func (c *collector) keep(item *Item, result *Result) (*Reduction, error) {
	f, v := c.family, item.Values
	// Item 0 is its own first, which says nothing of the others.
	sharedA, sharedP := item.Index > 0 && same(v.A, c.first.A), item.Index > 0 && same(v.P, c.first.P)
	ownA, ownP, size := !c.options.Borrow && !sharedA, !c.options.Borrow && !sharedP, 2*f.N+3*f.M
	if ownA {
		size += len(v.A)
	}
	if ownP {
		size += len(v.P)
	}
	if err := c.makeRoom(size); err != nil {
		return nil, publish(err)
	}
	e := &c.entries[0]
	c.entries = c.entries[1:]
	c.storage.holders.Add(1)
	s := &e.solution
	s.family, s.key, s.storage = f, item.Key, c.storage
	s.values = model.Values{A: c.matrix(v.A, ownA, &c.a), B: c.clone(v.B), C: c.clone(v.C), P: c.matrix(v.P, ownP, &c.p)}
	x, y, slack := result.Workspace.Point()
	s.site, s.slack = derivative.Site{Structure: f.Structure, X: c.clone(x), Y: c.clone(y)}, c.clone(slack)
	s.value, s.steps, s.residual, s.warm = result.Workspace.Value(v.C), result.Outcome.Steps, result.Outcome.Residual, item.Start.X != nil
	e.reduction.family, e.reduction.solution = f, s
	return &e.reduction, nil
}

// makeRoom makes sure that there is an entry, and a storage with so many numbers left.
func (c *collector) makeRoom(size int) error {
	if len(c.entries) > 0 && len(c.numbers) >= size {
		return nil
	}
	o := &c.options
	count := max(1, min(storageNumbers/size, c.Count))
	bytes := float64(count) * float64(8*size+int(unsafe.Sizeof(entry{})))
	if err := o.Budget.check(); err != nil {
		return err
	}
	if err := memory.Check("holding the solution", bytes, 0); err != nil {
		return o.Budget.record(err)
	}
	c.storage.release()
	c.numbers, c.entries = memory.Get(count*size), make([]entry, count)
	c.storage = &storage{numbers: c.numbers, options: Options{Call: Call{Threads: o.Threads}, MemoryLimit: o.MemoryLimit, Precision: o.Precision}}
	c.storage.holders.Store(1)
	return nil
}

func (c *collector) clone(values []float64) []float64 {
	n := copy(c.numbers, values)
	own := c.numbers[:n:n]
	c.numbers = c.numbers[n:]
	return own
}

func (c *collector) matrix(values []float64, own bool, shared *sharedCopy) []float64 {
	switch {
	case own:
		return c.clone(values)
	case c.options.Borrow:
		return values
	}
	return shared.of(values)
}
