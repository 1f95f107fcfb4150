package core

import (
	"math"
	"testing"
)

// These are problems that the differential test found at length. Each test states what
// holds for them, where the eliminations cannot be asked to agree.

func TestAnIllConditionedSystemWithoutADerivativeWarnsOnEveryElimination(t *testing.T) {
	for _, seed := range []int{4996, 13430, 13515, 18165} {
		h, _ := drawHunt(seed)
		everyWay(t, func(t *testing.T, o *Options) {
			change, info := jvp(t, h.reduce(t, o), h.random)
			if size := largest(change.X) + largest(change.Y); info.Warnings&(NoDerivative|Kink) == 0 || !(size < math.Inf(1)) {
				t.Errorf("seed %d: an answer of size %g has %+v", seed, size, info)
			}
		})
	}
}

func TestADerivativeThatExistsIsRightWhereTheRankIsInDoubt(t *testing.T) {
	for _, seed := range []int{8254, 15951} {
		h, _ := drawHunt(seed)
		everyWay(t, func(t *testing.T, o *Options) {
			change, _ := jvp(t, h.reduce(t, o), h.known)
			if miss := h.linearisedError(h.known, change); !(miss <= 1e-7) {
				t.Errorf("seed %d: the JVP misses by %.2g", seed, miss)
			}
		})
	}
}
