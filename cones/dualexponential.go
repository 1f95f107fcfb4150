package cones

type dualExponential struct{ exponential }

// DualExponential returns the dual of Exponential, the closure of
// {(u, t, w): −u·exp(t/u) ≤ e·w, u < 0}.
func DualExponential() Cone { return dualExponential{exponential{solid{dual: true}}} }

func (dualExponential) String() string { return "dual exponential" }
