package cones

import (
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func TestCheckNamesTheFault(t *testing.T) {
	inf, nan := math.Inf(1), math.NaN()
	for _, c := range []struct {
		Cone
		want string
	}{
		{RotatedSecondOrder(1), "size is 1, but must be from 2"},
		{HermitianPSD(-1), "order is -1"},
		{HermitianPSD(1 << 20), "order is 1048576"},
		{Power(0), "exponent is 0"},
		{Power(nan), "exponent is NaN"},
		{DualPower(1), "exponent is 1"},
		{DualPower(-0.5), "between 0 and 1"},
		{GeneralizedPower(3, nil), "0 exponents add up to 0"},
		{GeneralizedPower(3, []float64{1, 1}), "add up to 2"},
		{GeneralizedPower(3, []float64{inf, 1}), "add up to +Inf"},
		{GeneralizedPower(3, []float64{1, 0}), "exponent 1 is 0"},
		{GeneralizedPower(3, []float64{nan, 1}), "exponent 0 is NaN"},
		{GeneralizedPower(2, []float64{0.5, 0.5}), "at least one after them"},
		{Box([]float64{0}, nil), "1 lower bounds and 0 upper"},
		{Box([]float64{0, 2}, []float64{1, 1}), "bounds 1 are [2, 1]"},
		{Box([]float64{nan}, []float64{1}), "use an infinity"},
		{Box([]float64{inf}, []float64{inf}), "no finite value"},
		{Box([]float64{-inf}, []float64{-1e20}), "no finite value"},
	} {
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v: the error is %v, but should say %q", c.Cone, err, c.want)
		}
	}
}

func TestConstructorsCopyTheirSlices(t *testing.T) {
	a, lower, upper := []float64{float64(float32(0.3)), float64(float32(0.7))}, []float64{-1e20, 0}, []float64{1, 1e20}
	given := slices.Concat(a, lower, upper)
	v := []float64{1, 2, -3}
	list := []Cone{GeneralizedPower(3, a), Box(lower, upper)}
	if !slices.Equal(slices.Concat(a, lower, upper), given) {
		t.Error("a constructor changed its arguments")
	}
	before := [][]float64{project(list[0], v).s, project(list[1], v).s}
	for _, slice := range [][]float64{a, lower, upper} {
		clear(slice)
	}
	for i, k := range list {
		if err := k.Check(); err != nil || !slices.Equal(project(k, v).s, before[i]) {
			t.Errorf("%v follows the caller's slices (%v)", k, err)
		}
	}
}

func TestHugeBoundsAreNoBounds(t *testing.T) {
	k := Box([]float64{-1, -1e20, 0.5}, []float64{2, 1, 1e15})
	p := project(k, []float64{-10, 3, -4, 5})
	if !floats.Equal(p.s, []float64{0, 0, -4, 5}) || p.counts() != [2]int{2, 0} {
		t.Errorf("s = %v with %v pinned and curved directions", p.s, p.counts())
	}
}
