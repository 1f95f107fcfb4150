"""Every atom that CVXPY allows on parameters alone has its value and its derivative, in each framework."""

import warnings

import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.atoms.atom import Atom
from frameworks import Torch, close, inner, noise

import dopt
from dopt._cvxpy import atoms
from dopt._layers.numpy_formula import NUMPY, pull, push
from dopt.jax._layers import _JAX
from dopt.torch._dialect import TORCH

RNG = np.random.default_rng(0)
ROOT, COMPLEX = RNG.standard_normal((2, 3, 3)), noise(RNG, np.zeros((3, 3), complex))
VALUES = {
    (a := cp.Parameter(pos=True)): 0.7,
    (u := cp.Parameter(4, pos=True)): RNG.uniform(0.2, 0.9, 4),
    (v := cp.Parameter(4)): RNG.standard_normal(4),
    (M := cp.Parameter((3, 4))): RNG.standard_normal((3, 4)),
    (N := cp.Parameter((3, 3), pos=True)): RNG.uniform(0.05, 0.3, (3, 3)),
    (S := cp.Parameter((3, 3), PSD=True)): ROOT[0] @ ROOT[0].T + np.eye(3),
    (R := cp.Parameter((3, 3), symmetric=True)): ROOT[1] @ ROOT[1].T + np.eye(3),
    (D := cp.Parameter((3, 3), diag=True)): np.diag([1.0, 2, 3]),
    (T := cp.Parameter((2, 3, 4))): RNG.standard_normal((2, 3, 4)),
    (Z := cp.Parameter((3, 3), complex=True)): COMPLEX,
    (H := cp.Parameter((3, 3), hermitian=True)): COMPLEX @ COMPLEX.conj().T + np.eye(3),
}
NAMES = {"cp": cp, "np": np, "sp": sp, "nonneg_wrap": nonneg_wrap} | dict(zip("auvMNSRDTZH", VALUES, strict=True))

# Each line is one formula, with several results.
FORMULAS = """
u + v - a, -v, cp.multiply(M, v), M / a, a * T, v / u, M + a, cp.multiply(Z, S)
M @ v, v @ M.T, u @ v, S @ M, T @ v, S @ T, Z @ S, D @ M, sp.eye_array(3) @ M
cp.exp(v), cp.log(u), cp.log1p(u), cp.abs(v), cp.abs(Z), cp.logistic(v), cp.xexp(u), cp.entr(u), cp.loggamma(u)
cp.nlp.sin(v), cp.nlp.cos(v), cp.nlp.tan(u), cp.nlp.sinh(v), cp.nlp.tanh(v), cp.nlp.asinh(v), cp.nlp.atanh(u)
cp.nlp.normcdf(v), cp.log_normcdf(v), cp.kl_div(u, a), cp.rel_entr(a, u), cp.huber(v, 0.5), cp.huber(v, a)
cp.sqrt(u), v**2, cp.inv_pos(u), cp.power(u, 1.7), cp.power(u, a), cp.power(2, a), cp.pos(v), cp.minimum(u, v, 0.4)
cp.ceil(3 * v), cp.floor(3 * v), cp.sign(v), cp.length(cp.pos(v)), cp.one_minus_pos(u), nonneg_wrap(u)
cp.conj(Z), cp.real(Z), cp.imag(Z), Z.H, Z * 1j, cp.sum_squares(Z), cp.norm(Z, "fro"), cp.norm1(Z)
M[1:, ::2], M[[0, 2], [1, 1]], v[2], M.T, cp.transpose(T, (1, 2, 0)), cp.vec(M, order="F"), cp.broadcast_to(v, (2, 4))
cp.hstack([u, a, [1, 2]]), cp.vstack([M, v]), cp.concatenate([T, T], 1), cp.diag(v, 1), cp.diag(S), cp.upper_tri(N)
cp.sum(M), cp.sum(T, axis=(0, 2)), cp.sum(M, 0, keepdims=True), cp.mean(v), cp.var(v), cp.std(M), cp.trace(N), cp.tv(M)
cp.max(M), cp.max(M, 1), cp.min(T, (0, 1)), cp.prod(v), cp.prod(M, 0), cp.ptp(v), cp.log_sum_exp(M, 0)
cp.cumsum(M, 1), cp.cumsum(v), cp.cumprod(M, 0), cp.cummax(M, 1), cp.diff(v), cp.cumsum(M, None)
cp.dist_ratio(v, np.ones(4), np.zeros(4)), cp.norm(v - v) + a
cp.norm(v), cp.norm(M, 2, axis=0), cp.pnorm(M, 3), cp.pnorm(u, 0.5), cp.harmonic_mean(u), cp.norm_inf(M, axis=1)
cp.geo_mean(u), cp.geo_mean(u, [1, 0, 2, 3]), cp.geo_mean(N, axis=0), cp.inv_prod(u), cp.mixed_norm(M, 2, 1)
cp.sum_largest(M, 2.5), cp.sum_largest(M, 2, axis=1), cp.sum_smallest(v, 2), cp.dotsort(M, v), cp.cvar(v, 0.6)
cp.quad_over_lin(v, a), cp.quad_over_lin(M, a, axis=0), cp.quad_form(M[:, 0], S)
cp.convolve(u, v[:3]), cp.kron(M, N), cp.outer(u, v), cp.vdot(Z, S), cp.QuadForm(Z[0], H)
cp.lambda_max(R), cp.lambda_min(H), cp.lambda_sum_largest(R, 1.5), cp.condition_number(R), cp.gen_lambda_max(R, S)
cp.log_det(S), cp.log_det(H), cp.tr_inv(S), cp.matrix_frac(M, S), cp.sigma_max(M), cp.normNuc(M), cp.normNuc(Z)
cp.von_neumann_entr(S), cp.quantum_rel_entr(S, R), cp.quantum_rel_entr(S, a * np.eye(3))
cp.eye_minus_inv(N), cp.pf_eigenvalue(N), cp.gmatmul(np.eye(3) + 1, N), cp.gmatmul(R, N)
""".strip().splitlines()


def by_cvxpy(expressions, values):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for parameter, value in zip(VALUES, values, strict=True):
            parameter.value = value
        return [np.reshape(e.value.toarray() if sp.issparse(e.value) else e.value, e.shape) for e in expressions]


def declared(rng):
    """A direction that every parameter's attributes allow."""
    moves = {p: noise(rng, value) for p, value in VALUES.items()}
    moves |= {p: moves[p] + moves[p].conj().T for p in (S, R, H)} | {D: np.diag(np.diag(moves[D]))}
    return list(moves.values())


@pytest.mark.parametrize("line", FORMULAS, ids=lambda line: line[:24])
def test_values_are_cvxpys_and_derivatives_are_their_differences(line):
    expressions, rng, step = eval(line, NAMES), np.random.default_rng(1), 1e-6
    formula = atoms.formula_of(expressions, [""] * len(expressions), list(VALUES))
    values, moves = [np.asarray(value) for value in VALUES.values()], declared(rng)
    points = [[v + sign * step * d for v, d in zip(values, moves, strict=True)] for sign in (1, 0, -1)]
    after, at, before = (by_cvxpy(expressions, point) for point in points)
    changes = [(one - other) / (2 * step) for one, other in zip(after, before, strict=True)]

    def results(dialect, *arguments):
        steps = formula.evaluate(dialect, arguments, 0.0)
        return tuple(steps[k] for k in formula.results)

    def agree(found, expected, tolerance):
        for expression, ours, theirs in zip(expressions, found, expected, strict=True):
            assert np.shape(ours) == np.shape(theirs), expression
            np.testing.assert_allclose(ours, theirs, tolerance, tolerance, err_msg=str(expression))

    steps, seeds = formula.evaluate(NUMPY, values, 0.0), [noise(rng, change) for change in changes]
    agree(push(formula, steps, dict(enumerate(moves))), changes, 1e-6)
    close(sum(inner([g], [moves[k]]) for k, g in pull(formula, steps, seeds).items()), inner(seeds, changes), 1e-6)
    agree(Torch().jvp(lambda *v: results(TORCH, *v), values, moves), changes, 1e-6)

    # Every other parameter has batch axes, and is at its first point in both items.
    batch = [np.stack([v, v])[:, None] if k % 2 else v for k, v in enumerate(values)]
    in_torch = [result.numpy(force=True) for result in results(TORCH, *map(Torch().array, batch))]
    for found in results(NUMPY, *batch), in_torch, jax.jit(lambda *v: results(_JAX, *v))(*batch):
        agree([np.reshape(r, (-1, *e.shape))[-1] for r, e in zip(found, expressions, strict=True)], at, 1e-10)


def test_every_atom_has_a_rule():
    def kinds(base):
        for kind in base.__subclasses__():
            yield kind
            yield from kinds(kind)

    ours = [kind for kind in kinds(Atom) if kind.__module__.startswith("cvxpy")]
    lacking = {
        k.__name__
        for k in ours
        if not k.__subclasses__() and atoms._RULES.keys().isdisjoint(b.__name__ for b in k.__mro__)
    }
    assert lacking == {"perspective", "SuppFuncAtom", "SymbolicQuadForm"}  # which take no parameter as an argument


def test_an_atom_of_the_users_is_refused_by_name():
    class mine(cp.exp):
        def numeric(self, values):
            return values[0]

    x, p = cp.Variable(), cp.Parameter(name="p")
    with pytest.raises(dopt.InputError, match=r"cannot differentiate mine\(p\).*parameter of its own"):
        Torch.CvxpyLayer(cp.Problem(cp.Minimize(x), [x >= -mine(p)]), [p], [x])
