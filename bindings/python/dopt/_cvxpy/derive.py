"""Restates a convex problem so that its data are affine in its parameters, some of which are new.

A function of parameters alone becomes a derived parameter, which the framework computes and differentiates. A parameter
that multiplies a term with another is multiplied into that term where this adds no data. The products that remain are
left until the problem is conic, when most have gone: γ‖Ax − b‖ is then γt. The rest get an auxiliary variable.
"""

from __future__ import annotations

import functools
import itertools
import re
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.diag import diag_vec
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap, hermitian_wrap, nsd_wrap, symmetric_wrap
from cvxpy.atoms.quad_form import QuadForm, SymbolicQuadForm
from cvxpy.expressions.constants.parameter import is_param_affine
from cvxpy.transforms.indicator import indicator

from dopt._cvxpy.atoms import Factor
from dopt._cvxpy.rewrite import nodes, rebuilt, shortened

_NOT_LINEAR = (DivExpression, cp.cumprod, cp.kron, cp.conv, cp.convolve)  # by the DPP rules


class NotQuadratic(Exception):
    """The objective's quadratic terms have no matrix that is affine in the parameters."""


def hides_parameters(problem: Any) -> bool:
    """Whether CVXPY's test for DPP overlooks some: it takes 2**p for a constant, and skips an indicator."""
    return any(
        _is_hiding(node) and not node.variables() or isinstance(node, indicator) and node.parameters()
        for node, _ in nodes(problem)
    )


def _is_hiding(node: Any) -> bool:
    return isinstance(node, cp.Power | cp.huber | cp.gmatmul) and any(
        isinstance(part, cp.Expression) and part.parameters() for part in node.get_data()
    )


def _is_data(node: Any) -> bool:
    """Whether it is an expression of parameters alone."""
    return isinstance(node, cp.Expression) and not node.variables() and bool(node.parameters())


def _is_affine(data: Any) -> bool:
    return is_param_affine(data) and not any(_is_hiding(node) for node, _ in nodes(data))


def with_derived(problem: Any, quadratic: bool) -> tuple[Any, list[tuple[Any, Any]]]:
    """The problem, and each derived parameter with its expression.

    With `quadratic`, the matrix of a quadratic form that is a term of the objective stays a matrix.
    """
    problem = rebuilt(problem, _as_product, [])
    problem = rebuilt(problem, _multiplied_in, [])
    problem = rebuilt(problem, functools.partial(_factored, _terms_only(problem) if quadratic else set()), [])
    deriving = _Deriving()
    return rebuilt(problem, deriving, []), list(deriving.derived.values())


def _terms_only(problem: Any) -> set[int]:
    """The identities of the nodes that are terms of the objective, and are used nowhere else."""
    uses = [*nodes(problem.objective.expr), *(use for c in problem.constraints for use in nodes(c, False))]
    return {id(node) for node, _ in uses} - {id(node) for node, on_top in uses if not on_top}


def _as_product(node: Any) -> Any:
    """Writes the atoms that CVXPY lets no parameter into as plain products."""
    if not isinstance(node, cp.Expression) or not node.variables():
        return node
    if isinstance(node, DivExpression) and _is_data(node.args[1]):
        return multiply(1 / _unpromoted(node.args[1]), node.args[0])
    if isinstance(node, cp.quad_over_lin) and _is_data(node.args[1]):
        return multiply(1 / cp.reshape(node.args[1], (), order="F"), node.copy([node.args[0], cp.Constant(1.0)]))
    if isinstance(node, cp.kron) and node.parameters():
        left, right = (np.arange(arg.size).reshape(arg.shape, order="F") for arg in node.args)
        places = np.kron(left, np.ones_like(right)), np.kron(np.ones_like(left), right)
        return multiply(*map(_taken, node.args, places))
    if isinstance(node, cp.conv | cp.convolve) and _is_data(node.args[0]):
        kernel, signal = node.args
        lags = np.arange(node.size)[:, None] - np.arange(signal.size)
        toeplitz = _taken(kernel, np.where(lags < kernel.size, lags, -1))
        return cp.reshape(toeplitz @ cp.vec(signal, order="F"), node.shape, order="F")
    return node


def _taken(expression: Any, places: Any) -> Any:
    """The entries at these places in column order, and zero where a place is negative."""
    flat = places.ravel(order="F")
    (rows,) = np.nonzero(flat >= 0)
    selection = sp.csc_array((np.ones(len(rows)), (rows, flat[rows])), shape=(len(flat), expression.size))
    return cp.reshape(selection @ cp.vec(expression, order="F"), places.shape, order="F")


def _unpromoted(node: Any) -> Any:
    return node.args[0] if isinstance(node, Promote | broadcast_to) and node.args[0].shape == () else node


def _sides(node: Any) -> tuple[int, Any, Any] | None:
    """For a product with variables: the place of the factor that has none, that factor, and the other."""
    if isinstance(node, MulExpression) and node.variables():
        place = int(bool(node.args[0].variables()))
        return place, node.args[place], node.args[1 - place]
    return None


def _multiplied_in(node: Any) -> Any:
    """Moves the data that multiply a term with parameters next to those parameters, where it can."""
    sides = _sides(node)
    if sides is None or not sides[1].parameters() or not sides[2].parameters():
        return node
    (place, data, term), of_entries = sides, isinstance(node, multiply)
    scalar = _unpromoted(data) if of_entries and _unpromoted(data).shape == () else None

    def times(other: Any) -> Any:
        if of_entries:
            return _multiplied_in(multiply(data if scalar is None else scalar, other))
        return _multiplied_in(MulExpression(other, data) if place else MulExpression(data, other))

    new = None
    if isinstance(term, AddExpression) and all(part.shape == term.shape for part in term.args):
        new = AddExpression([times(part) for part in term.args])
    elif isinstance(term, NegExpression) or (isinstance(term, Sum) and scalar is not None):
        new = term.copy([times(term.args[0])])
    elif isinstance(term, QuadForm) and scalar is not None and term.args[1].parameters():
        wrap = cp.psd_wrap if node.is_convex() else nsd_wrap
        new = QuadForm(term.args[0], wrap(scalar * term.args[1]))
    elif (inner := _sides(term)) is not None:
        new = _regrouped(node, place, scalar, term, inner)
    if new is None or new.shape != node.shape:
        return node
    keeps = all(getattr(new, f"is_{a}")() or not getattr(node, f"is_{a}")() for a in _PROPERTIES)
    return new if keeps else node


_PROPERTIES = ("convex", "concave", "nonneg", "nonpos")


def _regrouped(outer: Any, place: int, scalar: Any, product: Any, sides: tuple[int, Any, Any]) -> Any:
    """K(Lu) as (KL)u, for the kinds of product where KL is no larger than K and L together, or else None."""
    K, (inner_place, L, u) = outer.args[place], sides
    outer_of_entries, inner_of_entries = isinstance(outer, multiply), isinstance(product, multiply)
    if outer_of_entries and (scalar is not None or inner_of_entries):
        joined, kind = multiply(_unpromoted(K), _unpromoted(L)), type(product)
    elif outer_of_entries and K.ndim == 1 and L.ndim == 2 and inner_place == 0:
        joined, kind = multiply(cp.reshape(K, (K.size, 1), order="F"), L), MulExpression
    elif not outer_of_entries and inner_of_entries and (_unpromoted(L).shape == () or u.ndim == 1 and place == 0):
        joined, kind, inner_place = multiply(K, _unpromoted(L)), MulExpression, place
    elif not outer_of_entries and not inner_of_entries and place == inner_place and L.ndim == 2 and K.ndim <= 2:
        joined, kind = L @ K if place else K @ L, MulExpression
    else:
        return None
    if joined.size > K.size + L.size:
        return None
    return _multiplied_in(kind(u, joined) if inner_place else kind(joined, u))


def _factored(kept: set[int], node: Any) -> Any:
    """Writes xᵀQx as ‖Lᵀx‖² where Q has parameters, unless the form's identity is in `kept`."""
    if not isinstance(node, QuadForm) or not node.variables() or not _is_data(node.args[1]):
        return node
    if id(node) in kept and not node.args[1].is_complex():  # CVXPY cannot be told that a complex matrix is PSD
        return node
    x, Q = cp.vec(node.args[0], order="F"), node.args[1]
    while isinstance(Q, Wrap):
        Q = Q.args[0]
    if isinstance(Q, diag_vec) and (Q.is_nonneg() or Q.is_nonpos()) and not x.is_complex():
        return Q.args[0] @ cp.square(x)
    squares = cp.sum_squares(multiply(np.tri(x.size), Factor(Q if node.is_convex() else -Q)).H @ x)
    return squares if node.is_convex() else -squares


class _Deriving:
    """Puts derived parameters in the place of the data that are not affine.

    Every parameter loses its value on the way, so that no step of CVXPY's can take it for a constant unnoticed.
    """

    def __init__(self) -> None:
        self.derived: dict[int, tuple[Any, Any]] = {}  # by the expression's identity
        self._blank: dict[int, Any] = {}

    def __call__(self, node: Any) -> Any:
        if _is_data(node) or not node.parameters():
            return node
        if isinstance(node, cp.Variable):
            bounds = [self.affine(bound) if _is_data(bound) else bound for bound in node.attributes["bounds"]]
            return cp.Variable(node.shape, node.name(), node.id, **node.attributes | {"bounds": bounds})
        if isinstance(node, cp.huber) and _is_data(node.M):
            return cp.huber(node.args[0], self.affine(node.M))
        if not any(map(_is_data, node.args)):
            return node
        return node.copy([self.affine(arg) if _is_data(arg) else arg for arg in node.args])

    def affine(self, data: Any) -> Any:
        """The data as an affine function of parameters. An atom that spreads entries out is kept, for its pattern."""
        if isinstance(data, cp.Parameter):
            if data.id not in self._blank:
                self._blank[data.id] = cp.Parameter(data.shape, data.name(), id=data.id, **data.attributes)
            return self._blank[data.id]
        moving = [arg for arg in data.args if arg.parameters()]
        is_product = isinstance(data, MulExpression) and len(moving) > 1
        is_linear = isinstance(data, AffAtom) and not is_product and not isinstance(data, _NOT_LINEAR)
        if _is_affine(data) or is_linear and data.size >= sum(arg.size for arg in moving):
            return data.copy([self.affine(arg) if arg.parameters() else arg for arg in data.args])
        if id(data) not in self.derived:
            sign = {"nonneg": True} if data.is_nonneg() else {"nonpos": True} if data.is_nonpos() else {}
            kind = {"complex": True} if data.is_complex() else sign
            self.derived[id(data)] = cp.Parameter(data.shape, self._name(data), **kind), data
        parameter = self.derived[id(data)][0]
        if data.is_zero():
            return 0 * parameter
        if data.ndim != 2 or data.shape[0] != data.shape[1] or not data.is_hermitian():
            return parameter
        if data.is_complex():
            return hermitian_wrap(parameter)
        return (cp.psd_wrap if data.is_psd() else nsd_wrap if data.is_nsd() else symmetric_wrap)(parameter)

    def _name(self, data: Any) -> str:
        """The expression as a user would write it, which no other derived parameter has."""
        text = re.sub(r"Promote\((.*?), \([\d, ]*\)\)", r"\1", " ".join(str(data).split()))
        text = shortened(re.sub(r"(, (None|False))+\)", ")", text))
        names = {parameter.name() for parameter, _ in self.derived.values()}
        return next(name for k in itertools.count(1) if (name := text if k == 1 else f"{text} #{k}") not in names)


def without_products(problem: Any) -> Any:
    """The conic problem with a new variable for each factor with parameters that other parameters still multiply."""
    added: list[Any] = []

    def free(term: Any) -> Any:
        if any(isinstance(node, SymbolicQuadForm) for node, _ in nodes(term)):
            raise NotQuadratic
        auxiliary = cp.Variable(term.shape)
        added.append(auxiliary == term)
        return auxiliary

    def replace(node: Any) -> Any:
        if not isinstance(node, MulExpression) or not all(arg.parameters() for arg in node.args):
            return node
        place = 1 if node.args[1].variables() or not node.args[0].variables() else 0
        return node.copy([free(arg) if k == place else arg for k, arg in enumerate(node.args)])

    return rebuilt(problem, replace, added)
