package lockstep

// exponential is a cone's linearisation at the iterate.
//
// The cone of (u, t, w) is the three inequalities g − u ≥ 0, t ≥ 0 and w ≥ 0, with the concave
// g = t·log(w/t), and its standard barrier is the sum of their logarithms. So each gets a pair,
// as in nonlinear programming. The first row's pair is σ, which is to equal g − u, and its
// multiplier λ. Then y = (−λ, λ·∂g/∂t + z_t, λ·∂g/∂w + z_w), and step lengths are ratio tests.
type exponential struct {
	first int
	// slopeT and slopeW are the partial derivatives of g.
	slopeT, slopeW value
}

// linearise sets the cone's slack and y, and makes its first residual g − u − σ.
func (r *recording) linearise(i int, log value) exponential {
	t, w, lambda := r.s[i+1], r.s[i+2], r.z[i]
	cone := exponential{i, r.Sub(log, one), r.Div(t, w)}
	r.slack[i] = r.Keep(r.ScaledSum(minusOne, zero, times([]term{{minusOne, r.b[i]}}, r.rows[i], r.x)...))
	r.primal[i] = r.Sum(zero, term{t, log}, term{minusOne, r.slack[i]}, term{minusOne, r.s[i]})
	r.y[i] = r.Keep(r.Mul(minusOne, lambda))
	r.y[i+1] = r.Keep(r.Sum(r.z[i+1], term{lambda, cone.slopeT}))
	r.y[i+2] = r.Keep(r.Sum(r.z[i+2], term{lambda, cone.slopeW}))
	return cone
}

// hessian returns the cone's block of H. With ψ = g − u, that is
// (λ/σ)·∇ψ∇ψᵀ − λ·∇²g + diag(0, z_t/t, z_w/w).
func (r *recording) hessian(cone exponential) [][]value {
	i, lambda := cone.first, r.z[cone.first]
	uu, ut, uw := r.Mul(minusOne, r.ratio[i]), r.Mul(r.ratio[i], cone.slopeT), r.Mul(r.ratio[i], cone.slopeW)
	coupling := r.Mul(lambda, r.overS[i+2])
	tt := r.ScaledSum(minusOne, r.ratio[i+1], term{ut, cone.slopeT}, term{lambda, r.overS[i+1]})
	tw := r.Sub(coupling, r.Mul(ut, cone.slopeW))
	ww := r.ScaledSum(minusOne, r.ratio[i+2], term{uw, cone.slopeW}, term{coupling, cone.slopeW})
	return [][]value{{uu, ut, uw}, {ut, tt, tw}, {uw, tw, ww}}
}

// gapChange returns dσ, from dx, dt and dw.
func (r *recording) gapChange(cone exponential, st step) value {
	i := cone.first
	return r.Sum(r.primal[i], times([]term{{cone.slopeT, st.s[i+1]}, {cone.slopeW, st.s[i+2]}}, r.rows[i], st.x)...)
}

// setDualChange sets the cone's dy from the changes of its pairs.
func (r *recording) setDualChange(cone exponential, st step) {
	i := cone.first
	// logChange is λ times the change of log(w/t).
	logChange := r.ScaledSum(r.z[i], r.Mul(st.s[i+1], r.overS[i+1]), term{minusOne, r.Mul(st.s[i+2], r.overS[i+2])})
	st.y[i] = r.Mul(minusOne, st.z[i])
	st.y[i+1] = r.Sum(st.z[i+1], term{cone.slopeT, st.z[i]}, term{one, logChange})
	st.y[i+2] = r.Sum(st.z[i+2], term{cone.slopeW, r.Sub(st.z[i], logChange)})
}
