package cones

type dualPower struct{ power }

// DualPower returns the dual of Power(a), the cone
// {(u, t, w): (u/a)^a·(t/(1−a))^(1−a) ≥ |w|, u, t ≥ 0}.
func DualPower(a float64) Cone { return dualPower{power{solid{dual: true}, a}} }

func (dualPower) String() string { return "dual power" }
