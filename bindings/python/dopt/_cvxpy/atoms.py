"""CVXPY's atoms on parameters alone, as steps of a formula. Each rule follows the atom's own `numeric`."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from dopt._cvxpy.rewrite import shortened, value_of
from dopt._errors import InputError
from dopt._layers.formula import Formula, Step, Term

Rule = Callable[..., Term]  # of the atom, and of a term for each of its arguments


class Factor(Atom):  # type: ignore[misc]
    """The lower triangular L with LLᴴ = Q. It only ever becomes a derived parameter."""

    _allow_complex = True

    def shape_from_args(self) -> tuple[int, ...]:
        return tuple(self.args[0].shape)

    def name(self) -> str:
        return f"cholesky({self.args[0]})"

    def is_complex(self) -> bool:
        return bool(self.args[0].is_complex())

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def _no(self, *_: Any) -> bool:
        return False

    is_atom_convex = is_atom_concave = is_incr = is_decr = is_imag = _grad = _no


def formula_of(expressions: Sequence[Any], names: Sequence[str], parameters: Sequence[Any]) -> Formula:
    """The formula for expressions of these parameters. Any other parameter counts by its present value."""
    steps: list[Step] = []
    rounding = Term(steps, Step("rounding", (), ()))
    numbers, done = {parameter.id: k for k, parameter in enumerate(parameters)}, {}

    def term(node: Any) -> Term:
        key = ("parameter", node.id) if isinstance(node, cp.Parameter) else id(node)
        if key not in done:
            done[key] = node, written(node)  # the node is kept, so that no other gets its id
        return done[key][1]

    def written(node: Any) -> Term:
        if isinstance(node, cp.Parameter) and node.id in numbers:
            step = Step("complex argument" if node.is_complex() else "argument", (), node.shape, numbers[node.id])
            return _as_declared(node, Term(steps, step, node.is_complex()))
        if isinstance(node, cp.Parameter) or not node.parameters():
            value = value_of(node) if isinstance(node, cp.Parameter) else node.value
            return rounding.constant(np.reshape(value.toarray() if sp.issparse(value) else value, node.shape) * 1.0)
        kind = next((base.__name__ for base in type(node).__mro__ if base.__name__ in _RULES), None)
        if kind is None or "numeric" in vars(type(node)) and not type(node).__module__.startswith("cvxpy"):
            raise InputError(
                f"dOPT cannot differentiate {shortened(node)} in its parameters; "
                "compute that term yourself, and make it a parameter of its own"
            )
        # The functions of entries broadcast by themselves.
        arguments = [_unbroadcast(arg) if kind in _OF_ENTRIES else arg for arg in node.args]
        others = [getattr(node, name) for name in _BESIDE_THE_ARGUMENTS.get(kind, ())]
        result = _RULES[kind](node, *map(term, arguments + others), *[rounding] * (kind == "Factor"))
        if math.prod(result.shape) == node.size:
            return result.reshape(node.shape)
        return result.take(np.broadcast_to(result.positions, node.shape))

    results = [term(expression) for expression in expressions]
    return _pruned(steps, [result.number for result in results], tuple(names))


def _pruned(steps: list[Step], results: list[int], names: tuple[str, ...]) -> Formula:
    needed = set(results)
    for k in reversed(range(len(steps))):
        needed.update(steps[k].operands if k in needed else ())
    place = {k: i for i, k in enumerate(sorted(needed))}
    kept = tuple(steps[k]._replace(operands=tuple(place[i] for i in steps[k].operands)) for k in place)
    return Formula(kept, tuple(place[k] for k in results), names)


def _unbroadcast(node: Any) -> Any:
    return node.args[0] if type(node).__name__ in ("Promote", "broadcast_to") else node


def _as_declared(parameter: Any, value: Term) -> Term:
    """The part of a value that the parameter's attributes let it have."""
    if parameter.is_imag():
        value = value.then("imag") * 1j
    if any(parameter.attributes[a] for a in ("symmetric", "hermitian", "PSD", "NSD")):
        value = (value + (value.T if parameter.attributes["symmetric"] else value.H)) * 0.5
    if parameter.attributes["diag"] or parameter.sparse_idx is not None:
        stored = np.zeros(parameter.shape, bool)
        stored[np.diag_indices(len(stored)) if parameter.attributes["diag"] else parameter.sparse_idx] = True
        value = _where(value.constant(stored), value, 0)
    return value


def _where(condition: Term, chosen: Any, otherwise: Any) -> Term:
    return condition.each("where", chosen, otherwise)


def _rearranged(atom: Any, *terms: Term) -> Term:
    """An atom that only moves entries, and may add zeros. It shows where by moving their numbers."""
    starts = np.cumsum([1, *(arg.size for arg in atom.args)])
    numbered = atom.numeric([term.positions + float(start) for term, start in zip(terms, starts, strict=False)])
    numbers = np.reshape(numbered, atom.shape).astype(np.int64)
    result: Any = 0
    for term, start, end in zip(terms, starts, starts[1:], strict=False):
        own = (start <= numbers) & (numbers < end)
        if own.any():
            taken = term.take(np.where(own, numbers - start, 0))
            result = taken if own.all() else _where(term.constant(own), taken, result)
    return terms[0].constant(result)


def _reduction(along_last: Rule) -> Rule:
    """The rule of an atom with an `axis`, from one that reduces the last axis. That has the entries in column order."""

    def rule(atom: Any, x: Term, *others: Term) -> Term:
        axis = getattr(atom, "axis", None)
        axes = list(range(len(x.shape))) if axis is None else np.atleast_1d(axis).tolist()
        moved = np.moveaxis(x.positions, axes, range(-1, -1 - len(axes), -1))
        return along_last(atom, x.take(moved.reshape(*moved.shape[: moved.ndim - len(axes)], -1)), *others)

    return rule


def _scanned(x: Term, function: str, axis: int | None = -1) -> Term:
    """The running results of an associative function, in as many rounds as the axis's length has bits."""
    x = x.reshape((math.prod(x.shape),)) if axis is None or not x.shape else x
    axis = -1 if axis is None else axis
    place, distance = np.indices(x.shape)[axis], 1
    while distance < x.shape[axis]:
        earlier = x.take(np.roll(x.positions, distance, axis))
        x, distance = _where(x.constant(place >= distance), x.each(function, earlier), x), 2 * distance
    return x


def _max(x: Term) -> Term:
    return x.then("sort")[..., -1]


def _sum_largest(ascending: Term, k: float) -> Term:
    weights = np.clip(k - np.arange(ascending.shape[-1]), 0, 1)[::-1]
    return ascending[..., weights > 0].each("multiply", weights[weights > 0]).sum()


def _root(x: Term, p: float) -> Term:
    """x^(1/p), for x ≥ 0 that is a norm's power. At zero it has the norm's subgradient 0."""
    positive = x > 0
    return _where(positive, _where(positive, x, 1) ** (1 / p), x)


def _pnorm(atom: Any, x: Term) -> Term:
    p = float(atom.p)
    return (x**p).sum() ** (1 / p) if p < 1 else _root((abs(x) ** p).sum(), p)


def _log_sum_exp(_: Any, x: Term) -> Term:
    largest = _max(x)
    return (x - largest.reshape((*largest.shape, 1))).then("exp").sum().then("log") + largest


def _geo_mean(atom: Any, x: Term) -> Term:
    return _scanned(x[..., atom._keep] ** np.array(atom.w, float), "multiply")[..., -1]


def _rel_entr(x: Term, y: Any) -> Term:
    """x·log(x/y), which is 0 where x is."""
    nonzero = abs(x) > 0
    return x * (_where(nonzero, x, 1) / _where(nonzero, y, 1)).then("log")


def _huber(_: Any, x: Term, M: Term) -> Term:
    return _where(abs(x) > M, M * (abs(x) * 2 - M), x * x)


def _floor(x: Term) -> Term:
    """CVXPY rounds to its tolerance first."""
    return x.each("add", cp.settings.ATOM_EVAL_TOL / 2).then("floor")


def _squares(x: Term) -> Term:
    return (x * x.conj()).real


def _total(x: Term) -> Term:
    return x.reshape((math.prod(x.shape),)).sum()


def _diagonal(X: Term) -> Term:
    return X.take(np.diagonal(X.positions, 0, -2, -1))


def _hermitian(X: Term) -> Term:
    return (X + X.H) * 0.5


def _eigenvalues(X: Term) -> Term:
    return _hermitian(X).then("eigvalsh", shape=X.shape[:-1])


def _singular_values(X: Term) -> Term:
    X = X.reshape((*X.shape, 1, 1)[:2])
    return X.then("svdvals", shape=(min(X.shape),))


def _inverse_factor(X: Term) -> Term:
    return _hermitian(X).then("cholesky").then("inv")


def _factor(atom: Any, Q: Term, rounding: Term) -> Term:
    """Rounding may leave a singular Q indefinite, so each diagonal entry is first raised by as much as it could."""
    is_hermitian = isinstance(atom.args[0], cp.Parameter) and atom.args[0].is_hermitian()  # as it is read
    Q, n = Q if is_hermitian else _hermitian(Q), Q.shape[-1]
    diagonal = _diagonal(Q.then("detach")).real
    total = diagonal.sum()
    sizes = _where(diagonal > 0, diagonal, _where(total > 0, total, 1))
    return (Q + sizes * rounding * (2 * n * np.eye(n))).then("cholesky")


def _gen_lambda_max(_: Any, A: Term, B: Term) -> Term:
    inverse = _inverse_factor(B)
    return _eigenvalues(inverse @ A @ inverse.H)[-1]


def _von_neumann_entr(_: Any, X: Term) -> Term:
    values = _eigenvalues(X)
    return -_rel_entr(_where(values > -cp.settings.ATOM_EVAL_TOL, values.each("maximum", 0), values), 1).sum()


def _quantum_rel_entr(atom: Any, X: Term, Y: Term) -> Term:
    """It takes log Y = ∫ 1/(1 + t) − (Y + tI)⁻¹ dt, since eigenvectors have no derivative where eigenvalues repeat.

    In log t the trapezoidal rule converges geometrically, and these nodes take it to rounding.
    """
    spacing, identity = 0.5, np.eye(Y.shape[-1])
    t, scale = np.exp(np.arange(-60, 40, spacing))[:, None, None], _diagonal(Y).real.sum()
    terms = ((_hermitian(Y) / scale + t * identity).then("inv") - identity / (1 + t)) * (-spacing * t)
    return -_von_neumann_entr(atom, X) - (_total(terms * X.T) + _diagonal(X).sum() * scale.then("log")).real


def _dotsort(_: Any, x: Term, w: Term) -> Term:
    size, count = math.prod(x.shape), math.prod(w.shape)
    padded = _where(w.constant(np.arange(size) < count), w.take(np.arange(size) % count), 0)
    return (x.reshape((size,)).then("sort") * padded.then("sort")).sum()


def _convolve(atom: Any, kernel: Term, x: Term) -> Term:
    lags = np.arange(atom.size)[:, None] - np.arange(math.prod(kernel.shape))
    inside = (0 <= lags) & (lags < math.prod(x.shape))
    return _where(x.constant(inside), x.take(lags * inside), 0) @ kernel.reshape((lags.shape[1],))


def _kron(_: Any, A: Term, B: Term) -> Term:
    return A.take(np.kron(A.positions, np.ones(B.shape))) * B.take(np.kron(np.ones(A.shape), B.positions))


def _length(_: Any, x: Term) -> Term:
    return _max(_where(abs(x) > cp.settings.ATOM_EVAL_TOL, x.positions + 1, 0))


def _distance(x: Term, y: Term) -> Term:
    return _root(_total(_squares(x - y)), 2)


def _folded(function: str) -> Rule:
    return lambda _, *terms: functools.reduce(lambda x, y: x.each(function, y), terms)


def _plain(function: str) -> Rule:
    return lambda _, x: x.then(function)


def _least(_: Any, *terms: Term) -> Term:
    return -_folded("maximum")(_, *map(operator.neg, terms))


_OF_ENTRIES: dict[str, Rule] = {
    **{name: _plain(name) for name in "abs exp log log1p sin cos tan sinh tanh asinh atanh".split()},
    "AddExpression": _folded("add"),
    "NegExpression": _plain("negative"),
    "multiply": _folded("multiply"),
    "DivExpression": _folded("divide"),
    "Power": lambda _, x, p: x**p,
    "maximum": _folded("maximum"),
    "minimum": _least,
    "Wrap": lambda _, x: x,
    "conj": lambda _, x: x.conj(),
    "real": lambda _, x: x.real,
    "imag": lambda _, x: x.then("complex").then("imag"),
    "normcdf": _plain("ndtr"),
    "logistic": lambda _, x: x.each("logaddexp", 0),
    "xexp": lambda _, x: x * x.then("exp"),
    "entr": lambda _, x: -_rel_entr(x, 1),
    "rel_entr": lambda _, x, y: _rel_entr(x, y),
    "kl_div": lambda _, x, y: _rel_entr(x, y) - x + y,
    "huber": _huber,
    "floor": lambda _, x: _floor(x),
    "ceil": lambda _, x: -_floor(-x),
    "sign": lambda _, x: _where(x > 0, x * 0 + 1, -1),
    "one_minus_pos": lambda _, x: -x + 1,
    "Not": lambda _, x: -x + 1,
    "And": _least,
    "Or": _folded("maximum"),
    "Xor": lambda _, *terms: functools.reduce(lambda x, y: x + y - x * y * 2, terms),
}

_MOVING = "broadcast_to Concatenate diag_mat diag_vec Hstack Vstack index special_index Promote reshape transpose"

_RULES: dict[str, Rule] = {
    **_OF_ENTRIES,
    **dict.fromkeys([*_MOVING.split(), "upper_tri"], _rearranged),
    "Sum": _reduction(lambda _, x: x.sum()),
    "Prod": _reduction(lambda _, x: _scanned(x, "multiply")[..., -1]),
    "max": _reduction(lambda _, x: _max(x)),
    "min": _reduction(lambda _, x: -_max(-x)),
    "norm1": _reduction(lambda _, x: abs(x).sum()),
    "norm_inf": _reduction(lambda _, x: _max(abs(x))),
    "Pnorm": _reduction(_pnorm),
    "GeoMean": _reduction(_geo_mean),
    "log_sum_exp": _reduction(_log_sum_exp),
    "sum_largest": _reduction(lambda atom, x: _sum_largest(x.then("sort"), atom.k)),
    "quad_over_lin": _reduction(lambda _, x, y: _squares(x).sum() / y.reshape(())),
    "length": _length,
    "cumsum": lambda atom, x: _scanned(x, "add", atom.axis),
    "cumprod": lambda atom, x: _scanned(x, "multiply", atom.axis),
    "cummax": lambda atom, x: _scanned(x, "maximum", atom.axis),
    "dotsort": _dotsort,
    "dist_ratio": lambda atom, x, *ends: operator.truediv(*(_distance(x, end) for end in ends)),
    "MulExpression": lambda _, A, B: A @ B if A.shape and B.shape else A * B,
    "conv": _convolve,
    "convolve": _convolve,
    "kron": _kron,
    "Trace": lambda _, X: _diagonal(X).sum(),
    "QuadForm": lambda _, x, Q: _total(x.conj() * (Q @ x)).real,
    "MatrixFrac": lambda _, X, P: _total(_squares(_inverse_factor(P) @ X)),
    "tr_inv": lambda _, X: _total(_squares(_inverse_factor(X))),
    "log_det": lambda _, X: _diagonal(_hermitian(X).then("cholesky")).real.then("log").sum() * 2,
    "lambda_max": lambda _, X: _eigenvalues(X)[..., -1],
    "lambda_sum_largest": lambda atom, X: _sum_largest(_eigenvalues(X), atom.k),
    "condition_number": lambda _, X: (values := _eigenvalues(X))[-1] / values[0],
    "gen_lambda_max": _gen_lambda_max,
    "von_neumann_entr": _von_neumann_entr,
    "quantum_rel_entr": _quantum_rel_entr,
    "sigma_max": lambda _, X: _singular_values(X)[0],
    "normNuc": lambda _, X: _singular_values(X).sum(),
    "eye_minus_inv": lambda _, X: (-X + np.eye(X.shape[0])).then("inv"),
    "pf_eigenvalue": lambda _, X: _max(abs(X.then("eigvals", shape=X.shape[:1]))),
    "gmatmul": lambda _, X, A: (A @ X.then("log")).then("exp"),
    "Factor": _factor,
}

# Expressions that an atom holds apart from its `args`.
_BESIDE_THE_ARGUMENTS = {"Power": ("p",), "huber": ("M",), "gmatmul": ("A",)}
