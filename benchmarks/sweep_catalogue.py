"""What `sweep.py` runs: every atom, constraint type and variable attribute of CVXPY that a convex problem can have.

A name begins with CVXPY's own. Each function is convex, so a concave atom is negated (in DGP, inverted).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import mpmath as mp
import numpy as np

# These are quasiconvex or discrete, so no problem with them has a conic form to differentiate.
NOT_CONVEX = {
    *("ceil", "floor", "sign", "length", "dist_ratio", "gen_lambda_max", "condition_number"),
    *("FiniteSet", "boolean", "integer"),
}
# CVXPY 1.9 takes this to a conic form for Clarabel and SCS only inside quantum_rel_entr.
INDIRECT = {"OpRelEntrConeQuad"}


class Entry(NamedTuple):
    """A function f on a set, with f(tx) = t^degree·f(x) + shift·log t.

    If no degree fits, the function gets x/t, as it would from a user who states x in other units.
    `function` and `constraints` take x, and a helper (`sweep_cases.Model`) that has t as `size`.
    """

    function: Callable[..., Any]
    degree: float | None = 1
    domain: str = "vector"  # a key of DOMAINS
    shift: float = 0
    constraints: Callable[..., list[Any]] = lambda x, model: []
    attributes: Callable[..., dict[str, Any]] = lambda model: {}
    gp: bool = False


class Scalar(NamedTuple):
    """An elementwise atom with its formula, which is taken at each size as it is, with a weight of 1."""

    function: Callable[[Any], Any]
    value: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    inside: float  # a point of every sublevel set that is used
    lowest: float = -1e9  # the end of its domain
    overflows: bool = False  # whether the level is t, since f(t) is too large


def _definite(rng: np.random.Generator, order: int, imaginary: complex = 0) -> Any:
    factor = rng.normal(size=(order, order)) + imaginary * rng.normal(size=(order, order))
    return factor @ factor.conj().T / order + 0.4 * np.eye(order)


# The variable's attributes, and a random point inside the function's domain.
DOMAINS: dict[str, tuple[dict[str, Any], Callable[[np.random.Generator], Any]]] = {
    "vector": ({}, lambda rng: rng.normal(size=4)),
    "positive": ({}, lambda rng: rng.uniform(0.3, 2, 4)),
    "matrix": ({}, lambda rng: rng.normal(size=(3, 2))),
    "square": ({}, lambda rng: rng.normal(size=(3, 3))),
    "positive square": ({}, lambda rng: rng.uniform(0.1, 0.4, (2, 2))),
    "symmetric": ({"symmetric": True}, lambda rng: _definite(rng, 3) - 1.2 * np.eye(3)),
    "definite": ({"symmetric": True}, lambda rng: _definite(rng, 3)),
    "definite pair": ({"symmetric": True}, lambda rng: _definite(rng, 4)),
    "complex": ({"complex": True}, lambda rng: rng.normal(size=3) + 1j * rng.normal(size=3)),
    "complex square": ({"complex": True}, lambda rng: rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2))),
    "hermitian": ({"hermitian": True}, lambda rng: _definite(rng, 2, 1j)),
}

_Q = np.array([[2, 0.5, 0, 0.3], [0.5, 1, 0.2, 0], [0, 0.2, 3, 0.4], [0.3, 0, 0.4, 1.5]])
_W = np.array([0.5, -1.0, 2.0, 0.3])


def _norm(expression: Any) -> Any:
    return cp.norm(cp.vec(expression, order="F"))


def _affine(function: Callable[[Any], Any], domain: str = "vector") -> Entry:
    return Entry(lambda x, _: _norm(function(x)), 1, domain)


def _atom(function: Callable[[Any], Any], degree: float | None = 1, domain: str = "vector", shift: float = 0) -> Entry:
    return Entry(lambda x, _: function(x), degree, domain, shift)


def _set(constraints: Callable[..., list[Any]], domain: str = "vector") -> Entry:
    return Entry(lambda x, _: _norm(x), 1, domain, constraints=constraints)


def _attribute(domain: str = "vector", **attributes: Any) -> Entry:
    return Entry(lambda x, _: _norm(x), 1, domain, attributes=lambda _: attributes)


def _geometric(function: Callable[[Any], Any], degree: float | None = 1, domain: str = "positive") -> Entry:
    return Entry(lambda x, _: function(x), degree, domain, attributes=lambda _: {"pos": True}, gp=True)


def _pair(x: Any) -> Any:
    return cp.bmat([[x[0], x[1]], [x[1], x[2]]])


def _block(x: Any, start: int) -> Any:
    return cp.symmetric_wrap(x[start : start + 2, start : start + 2])


AFFINE = {
    "bmat": _affine(_pair),
    "broadcast_to": _affine(lambda x: cp.broadcast_to(x, (2, 4))),
    "concatenate": _affine(lambda x: cp.concatenate([x, 2 * x[:2]])),
    "conj": _affine(lambda x: cp.conj(x) + 2j * x, "complex"),
    "conv": _affine(lambda x: cp.conv(_W[:2], x)),
    "convolve": _affine(lambda x: cp.convolve(_W[:2], x)),
    "cumsum": _affine(cp.cumsum),
    "deep_flatten": _affine(lambda x: cp.deep_flatten([x[0], [x[1:], x[2]]])),
    "diag": _affine(cp.diag, "square"),
    "diff": _affine(cp.diff),
    "einsum": _affine(lambda x: cp.einsum("ij,jk->ik", _Q[:2, :3], x), "matrix"),
    "hermitian_wrap": _atom(lambda x: cp.lambda_max(cp.hermitian_wrap(x + x.H)), 1, "complex square"),
    "hstack": _affine(lambda x: cp.hstack([x, x[0]])),
    "imag": _affine(cp.imag, "complex"),
    "kron": _affine(lambda x: cp.kron(_Q[:2, :2], x), "matrix"),
    "matmul": _affine(lambda x: cp.matmul(_Q[:3], x)),
    "mean": _affine(lambda x: cp.mean(x, axis=0), "matrix"),
    "moveaxis": _affine(lambda x: cp.moveaxis(x, [0], [1])[0], "matrix"),
    "multiply": _affine(lambda x: cp.multiply(_W, x)),
    "outer": _affine(lambda x: cp.outer(x, _W[:2])),
    "partial_trace": _affine(lambda x: cp.partial_trace(x, (2, 2)), "definite pair"),
    "partial_transpose": _affine(lambda x: cp.partial_transpose(x, (2, 2))[1], "definite pair"),
    "permute_dims": _affine(lambda x: cp.permute_dims(x, [1, 0])[0], "matrix"),
    "promote": _affine(lambda x: cp.promote(x[0], (4,)) + x),
    "psd_wrap": _atom(lambda x: cp.quad_form(x, cp.psd_wrap(_Q)), 2),
    "real": _affine(cp.real, "complex"),
    "reshape": _affine(lambda x: cp.reshape(x, (2, 2), order="C")[0]),
    "scalar_product": _affine(lambda x: cp.hstack([cp.scalar_product(_W, x), x[0]])),
    "skew_symmetric_wrap": _affine(lambda x: cp.skew_symmetric_wrap(x - x.T), "square"),
    "squeeze": _affine(lambda x: cp.squeeze(x[:, :1]), "matrix"),
    "stack": _affine(lambda x: cp.stack([x[:2], x[1:3]])),
    "sum": _affine(lambda x: cp.sum(x, axis=1), "matrix"),
    "swapaxes": _affine(lambda x: cp.swapaxes(x, 0, 1)[1], "matrix"),
    "symmetric_wrap": _atom(lambda x: cp.lambda_max(cp.symmetric_wrap(x + x.T)), 1, "square"),
    "trace": _atom(cp.trace, 1, "square"),
    "transpose": _affine(lambda x: cp.transpose(x) + 2 * x, "square"),
    "upper_tri": _affine(cp.upper_tri, "square"),
    "vdot": _atom(lambda x: cp.vdot(_W, x)),
    "vec": _affine(lambda x: cp.vec(x, order="C")[:4], "matrix"),
    "vec_to_upper_tri": _affine(lambda x: cp.vec_to_upper_tri(x[:3])),
    "vstack": _affine(lambda x: cp.vstack([x, 2 * x])),
}

ATOMS = {
    "abs": _atom(cp.abs),
    "abs-complex": _atom(cp.abs, 1, "complex"),
    "cummax": _atom(cp.cummax),
    "cvar": _atom(lambda x: cp.cvar(x, 0.4)),
    "dotsort": _atom(lambda x: cp.dotsort(x, _W)),
    "entr": _atom(lambda x: -cp.entr(x), None, "positive"),
    "exp": _atom(cp.exp, None),
    "geo_mean": _atom(lambda x: -cp.geo_mean(x), 1, "positive"),
    "geo_mean-weighted": _atom(lambda x: -cp.geo_mean(x, [1, 2, 3, 1]), 1, "positive"),
    "geo_mean-exact": _atom(lambda x: -cp.geo_mean(x, [1, 2, 3, 1], approx=False), 1, "positive"),
    "harmonic_mean": _atom(lambda x: -cp.harmonic_mean(x), 1, "positive"),
    "huber": _atom(lambda x: cp.huber(x, 0.7), None),
    "inv_pos": _atom(cp.inv_pos, -1, "positive"),
    "inv_prod": _atom(lambda x: cp.inv_prod(x[:3]), -3, "positive"),
    "kl_div": _atom(lambda x: cp.kl_div(x[:2], x[2:]), 1, "positive"),
    "lambda_max": _atom(cp.lambda_max, 1, "symmetric"),
    "lambda_max-hermitian": _atom(cp.lambda_max, 1, "hermitian"),
    "lambda_min": _atom(lambda x: -cp.lambda_min(x), 1, "symmetric"),
    "lambda_sum_largest": _atom(lambda x: cp.lambda_sum_largest(x, 2), 1, "symmetric"),
    "lambda_sum_smallest": _atom(lambda x: -cp.lambda_sum_smallest(x, 2), 1, "symmetric"),
    "log": _atom(lambda x: -cp.log(x), 0, "positive", -1),
    "log1p": _atom(lambda x: -cp.log1p(x), None, "positive"),
    "log_det": _atom(lambda x: -cp.log_det(x), 0, "definite", -3),
    "log_normcdf": _atom(lambda x: -cp.log_normcdf(x), None),
    "log_sum_exp": _atom(cp.log_sum_exp, None),
    "loggamma": _atom(cp.loggamma, None, "positive"),
    "logistic": _atom(cp.logistic, None),
    "matrix_frac": _atom(lambda x: cp.matrix_frac(_W[:3], x), -1, "definite"),
    "matrix_frac-joint": _atom(lambda x: cp.matrix_frac(x[:2, 2], x[:2, :2]), 1, "definite"),
    "max": _atom(cp.max),
    "maximum": _atom(lambda x: cp.maximum(x[:2], x[2:])),
    "min": _atom(lambda x: -cp.min(x)),
    "minimum": _atom(lambda x: -cp.minimum(x[:2], x[2:])),
    "mixed_norm": _atom(lambda x: cp.mixed_norm(x, 2, 1), 1, "matrix"),
    "neg": _atom(cp.neg),
    "norm": _atom(lambda x: cp.norm(x, "fro"), 1, "matrix"),
    "norm-columns": _atom(lambda x: cp.norm(x, 2, axis=0), 1, "matrix"),
    "norm1": _atom(cp.norm1),
    "norm2": _atom(cp.norm2),
    "norm_inf": _atom(cp.norm_inf),
    "normNuc": _atom(cp.normNuc, 1, "matrix"),
    "perspective": Entry(
        lambda x, model: cp.perspective(cp.sum_squares(model.copy(x[:3])), model.copy(x[3], nonneg=True)), 1, "positive"
    ),
    "pnorm": _atom(lambda x: cp.pnorm(x, 3)),
    "pnorm-exact": _atom(lambda x: cp.pnorm(x, 1.7, approx=False)),
    "pnorm-concave": _atom(lambda x: -cp.pnorm(x, 0.5), 1, "positive"),
    "pos": _atom(cp.pos),
    "power": _atom(lambda x: cp.power(x, 4), 4),
    "power-1.5": _atom(lambda x: cp.power(x, 1.5), 1.5, "positive"),
    "power-exact": _atom(lambda x: cp.power(x, 2.6, approx=False), 2.6, "positive"),
    "power-concave": _atom(lambda x: -cp.power(x, 0.3), 0.3, "positive"),
    "power-negative": _atom(lambda x: cp.power(x, -2), -2, "positive"),
    "ptp": _atom(cp.ptp),
    "quad_form": _atom(lambda x: cp.quad_form(x, _Q), 2),
    "quad_over_lin": _atom(lambda x: cp.quad_over_lin(x[:3], x[3]), 1, "positive"),
    "quantum_cond_entr": _atom(lambda x: -cp.quantum_cond_entr(_block(x, 0), (2, 1), 0, (1, 0)), 1, "definite"),
    "quantum_rel_entr": _atom(lambda x: cp.quantum_rel_entr(_block(x, 0), _block(x, 2), (1, 0)), 1, "definite pair"),
    "rel_entr": _atom(lambda x: cp.rel_entr(x[:2], x[2:]), 1, "positive"),
    "scalene": _atom(lambda x: cp.scalene(x, 2, 0.5)),
    "sigma_max": _atom(cp.sigma_max, 1, "matrix"),
    "sqrt": _atom(lambda x: -cp.sqrt(x), 0.5, "positive"),
    "square": _atom(cp.square, 2),
    "std": _atom(cp.std),
    "sum_largest": _atom(lambda x: cp.sum_largest(x, 2)),
    "sum_smallest": _atom(lambda x: -cp.sum_smallest(x, 2)),
    "sum_squares": _atom(cp.sum_squares, 2),
    "suppfunc": _atom(lambda x: cp.suppfunc(y := cp.Variable(4), [cp.norm(_Q @ y) <= 1])(x)),
    "tr_inv": _atom(cp.tr_inv, -1, "definite"),
    "tv": _atom(cp.tv),
    "tv-matrix": _atom(cp.tv, 1, "square"),
    "var": _atom(cp.var, 2),
    "von_neumann_entr": _atom(lambda x: -cp.von_neumann_entr(x), None, "definite"),
    "von_neumann_entr-hermitian": _atom(lambda x: -cp.von_neumann_entr(x), None, "hermitian"),
    "xexp": Entry(lambda x, model: cp.xexp(model.copy(x, nonneg=True)), None, "positive"),
}

CONSTRAINTS = {
    "Equality": _set(lambda x, model: [_W @ x == 0.1 * model.size]),
    "Equality-complex": _set(lambda x, model: [cp.sum(x) == 0.1j * model.size], "complex"),
    "Inequality": _set(lambda x, model: [_Q @ x <= 0.2 * model.size]),
    "Zero": _set(lambda x, _: [cp.Zero(_Q[:2] @ x)]),
    "NonNeg": _set(lambda x, _: [cp.NonNeg(_Q @ x)]),
    "NonPos": _set(lambda x, _: [cp.NonPos(_Q @ x)]),
    "SOC": _set(lambda x, model: [cp.SOC(0.3 * (x[0] + model.size), x[1:])]),
    "SOC-rows": _set(lambda x, model: [cp.SOC(0.3 * (x[:, 0] + model.size), x[:, 1:], axis=1)], "square"),
    "PSD": _set(lambda x, _: [x >> 0], "symmetric"),
    "PSD-hermitian": _set(lambda x, model: [x << model.size * np.eye(2)], "hermitian"),
    "ExpCone": _set(lambda x, _: [cp.ExpCone(x[0], x[1], x[2])], "positive"),
    "PowCone3D": _set(lambda x, _: [cp.PowCone3D(x[0], x[1], 3 * x[2], 0.3)], "positive"),
    "PowCone3DApprox": _set(lambda x, _: [cp.PowCone3DApprox(x[0], x[1], 3 * x[2], 0.25)], "positive"),
    "PowConeND": _set(lambda x, _: [cp.PowConeND(x[:3], 3 * x[3], np.array([0.2, 0.3, 0.5]))], "positive"),
    "RelEntrConeQuad": _set(lambda x, _: [cp.RelEntrConeQuad(3 * x[0:1], x[1:2], x[2:3], 2, 2)], "positive"),
}

ATTRIBUTES = {
    "nonneg": _attribute(nonneg=True),
    "nonpos": _attribute(nonpos=True),
    "pos-attribute": _attribute(pos=True),
    "neg-attribute": _attribute(neg=True),
    "bounds": Entry(
        lambda x, model: _norm(model.copy(x)),
        attributes=lambda model: {"bounds": [-0.4 * model.size, 0.6 * model.size]},
    ),
    "sparsity": _attribute("square", sparsity=([0, 1, 2, 2], [1, 1, 0, 2])),
    "symmetric": _attribute("square", symmetric=True),
    "diag-attribute": _attribute("square", diag=True),
    "PSD-attribute": _attribute("square", PSD=True),
    "NSD": _attribute("square", NSD=True),
    "complex": _attribute("complex", complex=True),
    "imag-attribute": _attribute("complex", imag=True),
    "hermitian": _attribute("complex square", hermitian=True),
}

GEOMETRIC = {
    "add-gp": _geometric(lambda x: x[0] + 2 * x[1]),
    "cumprod-gp": _geometric(cp.cumprod, None),
    "diff_pos-gp": _geometric(lambda x: 1 / cp.diff_pos(8 * x[0], x[1]), -1),
    "exp-gp": _geometric(cp.exp, None),
    "eye_minus_inv-gp": _geometric(cp.eye_minus_inv, None, "positive square"),
    "geo_mean-gp": _geometric(cp.geo_mean),
    "gmatmul-gp": _geometric(lambda x: cp.gmatmul(np.array([[1, 2, -1, 0], [0.5, 0, 0.5, 1]]), x), 2),
    "harmonic_mean-gp": _geometric(lambda x: 1 / cp.harmonic_mean(x), -1),
    "log-gp": _geometric(lambda x: 1 / cp.log(4 * x), None),
    "matmul-gp": _geometric(lambda x: x @ x, 2, "positive square"),
    "max-gp": _geometric(cp.max),
    "maximum-gp": _geometric(lambda x: cp.maximum(x[:2], x[2:])),
    "min-gp": _geometric(lambda x: 1 / cp.min(x), -1),
    "minimum-gp": _geometric(lambda x: 1 / cp.minimum(x[:2], x[2:]), -1),
    "multiply-gp": _geometric(lambda x: cp.multiply(x[:2], x[2:]), 2),
    "norm1-gp": _geometric(cp.norm1),
    "norm_inf-gp": _geometric(cp.norm_inf),
    "one_minus_pos-gp": _geometric(lambda x: 1 / cp.one_minus_pos(x / 2.5), None),
    "pf_eigenvalue-gp": _geometric(cp.pf_eigenvalue, 1, "positive square"),
    "pnorm-gp": _geometric(lambda x: cp.pnorm(x, 3)),
    "power-gp": _geometric(lambda x: cp.power(x, -1.5), -1.5),
    "prod-gp": _geometric(cp.prod, 4),
    "quad_form-gp": _geometric(lambda x: cp.quad_form(x, _Q + 0.1), 2),
    "quad_over_lin-gp": _geometric(lambda x: cp.quad_over_lin(x[:3], x[3])),
    "resolvent-gp": _geometric(lambda x: cp.resolvent(x, 1.5), None, "positive square"),
    "sum-gp": _geometric(cp.sum),
    "trace-gp": _geometric(cp.trace, 1, "positive square"),
    "xexp-gp": _geometric(cp.xexp, None),
    "Equality-gp": _geometric(cp.sum)._replace(constraints=lambda x, _: [x[0] * x[1] == 1.1 * x[2] ** 2]),
}

ENTRIES = AFFINE | ATOMS | CONSTRAINTS | ATTRIBUTES | GEOMETRIC

SCALARS = {
    "abs-scalar": Scalar(cp.abs, abs, mp.sign, 0),
    "entr-scalar": Scalar(lambda x: -cp.entr(x), lambda x: x * mp.log(x), lambda x: 1 + mp.log(x), 1 / np.e, 0),
    "exp-scalar": Scalar(cp.exp, mp.exp, mp.exp, -100, overflows=True),
    "huber-scalar": Scalar(
        cp.huber, lambda x: x**2 if abs(x) < 1 else 2 * abs(x) - 1, lambda x: 2 * max(-1, min(1, x)), 0
    ),
    "inv_pos-scalar": Scalar(cp.inv_pos, lambda x: 1 / x, lambda x: -1 / x**2, 1e9, 0),
    "log-scalar": Scalar(lambda x: -cp.log(x), lambda x: -mp.log(x), lambda x: -1 / x, 1e9, 0),
    "log1p-scalar": Scalar(lambda x: -cp.log1p(x), lambda x: -mp.log1p(x), lambda x: -1 / (1 + x), 1e9, -1),
    "logistic-scalar": Scalar(cp.logistic, lambda x: mp.log1p(mp.exp(x)), lambda x: 1 / (1 + mp.exp(-x)), -100),
    "power-scalar": Scalar(lambda x: cp.power(x, 4), lambda x: x**4, lambda x: 4 * x**3, 0),
    "sqrt-scalar": Scalar(lambda x: -cp.sqrt(x), lambda x: -mp.sqrt(x), lambda x: -0.5 / mp.sqrt(x), 1e9, 0),
    "square-scalar": Scalar(cp.square, lambda x: x**2, lambda x: 2 * x, 0),
}
