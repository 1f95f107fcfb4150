package lanes

import "slices"

// Program is a compiled recording. It is never changed.
type Program struct {
	// An instruction is the words count<<opBits | op, result, start and scale, and then
	// two for each term. All but the first are cells, as offsets in bytes.
	stages    [][]int32
	cellOf    []int32 // for each value
	cells     int
	constants map[float64]Value
}

// Compile ends a recording, whose last stage has been closed.
func (r *Recorder) Compile() *Program {
	stages := r.needed()
	lastUse := r.lastUses(stages)
	p := &Program{cellOf: make([]int32, len(r.kept)), constants: r.constants}
	for v, kept := range r.kept {
		if kept {
			p.cellOf[v] = p.newCell()
		}
	}
	// The other values share cells. The one that was freed last is the likeliest to be in the cache.
	var free []int32
	for _, code := range stages {
		size := 0
		for _, in := range code {
			size += 4 + 2*int(in.count)
		}
		words := make([]int32, 0, size)
		for k, in := range code {
			at := len(words)
			words = append(words, in.count<<opBits|int32(in.op), 0)
			r.eachOperand(in, func(v Value) {
				words = append(words, p.cellOf[v]*cellBytes)
				if !r.kept[v] && lastUse[v] == int32(k) {
					free, lastUse[v] = append(free, p.cellOf[v]), -1
				}
			})
			switch {
			case r.kept[in.result]:
			case len(free) > 0:
				p.cellOf[in.result], free = free[len(free)-1], free[:len(free)-1]
			default:
				p.cellOf[in.result] = p.newCell()
			}
			words[at+1] = p.cellOf[in.result] * cellBytes
		}
		p.stages = append(p.stages, words)
	}
	return p
}

func (p *Program) newCell() int32 {
	p.cells++
	return int32(p.cells - 1)
}

func (r *Recorder) eachOperand(in instruction, visit func(Value)) {
	visit(in.start)
	visit(in.scale)
	for _, t := range r.terms[in.first:][:in.count] {
		visit(t[0])
		visit(t[1])
	}
}

// needed returns each stage's instructions on which a kept value depends, in the order in
// which they are to run.
func (r *Recorder) needed() [][]instruction {
	used := slices.Clone(r.kept)
	for _, in := range slices.Backward(r.code) {
		if used[in.result] {
			r.eachOperand(in, func(v Value) { used[v] = true })
		}
	}
	stages, depth := make([][]instruction, len(r.stages)), make([]int32, len(r.kept))
	for k, span := range r.stages {
		code := slices.DeleteFunc(r.code[span.first:span.assignments], func(in instruction) bool { return !used[in.result] })
		for part := range slices.Chunk(code, window) {
			r.interleave(part, depth)
		}
		stages[k] = append(code, r.code[span.assignments:span.end]...)
	}
	return stages
}

// Instructions are reordered among so many, whose operands fit the nearest cache.
const window = 256

// interleave sorts instructions by the length of the chain that leads to each, and then by
// their form. The processor then overlaps neighbours, and foresees their branches. depth is
// zero before and after.
func (r *Recorder) interleave(code []instruction, depth []int32) {
	for _, in := range code {
		r.eachOperand(in, func(v Value) { depth[in.result] = max(depth[in.result], depth[v]+1) })
	}
	// Sorting plain numbers is several times faster. Their lowest digit is the instruction's place.
	var keys [window]uint64
	var before [window]instruction
	for k, in := range code {
		keys[k] = (uint64(depth[in.result])<<(32+opBits)|uint64(in.op)<<32|uint64(in.count))*window + uint64(k)
		before[k], depth[in.result] = in, 0
	}
	slices.Sort(keys[:len(code)])
	for k := range code {
		code[k] = before[keys[k]%window]
	}
}

// lastUses returns where in its stage each value is last read. It keeps those that another stage reads.
func (r *Recorder) lastUses(stages [][]instruction) []int32 {
	lastUse, stageOf := make([]int32, len(r.kept)), make([]int32, len(r.kept))
	for stage, code := range stages {
		for k, in := range code {
			stageOf[in.result] = int32(stage)
			r.eachOperand(in, func(v Value) {
				lastUse[v], r.kept[v] = int32(k), r.kept[v] || stageOf[v] != int32(stage)
			})
		}
	}
	return lastUse
}

// Bytes returns how much memory a machine takes.
func (p *Program) Bytes() float64 { return cellBytes * float64(p.cells) }
