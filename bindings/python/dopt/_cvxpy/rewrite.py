"""Restates what CVXPY's own chain cannot take to a parametrised conic form.

Constraints keep their ids, so that their dual values can still be found. The caller's expressions are never changed.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from dopt._errors import InputError

_LONGEST_NAME = 60  # of a term in a message


def shortened(node: Any) -> str:
    """An expression or a constraint, as a message names it."""
    line = " ".join(str(node).split())
    return line if len(line) <= _LONGEST_NAME else f"{line[: _LONGEST_NAME // 2]} … {line[-_LONGEST_NAME // 2 :]}"


def nodes(expression: Any, on_top: bool = True) -> Iterator[tuple[Any, bool]]:
    """Every node, and whether only affine atoms lie above it."""
    yield expression, on_top
    is_problem = isinstance(expression, cp.Problem)
    for argument in (expression.objective, *expression.constraints) if is_problem else expression.args:
        yield from nodes(argument, on_top and isinstance(expression, AffAtom))


def parameters_of(problem: Any) -> list[Any]:
    """Those that CVXPY lists, and then those in the functions of perspectives, which it leaves out."""
    within = [p for node, _ in nodes(problem) if isinstance(node, cp.perspective) for p in parameters_of(node.f)]
    return list({parameter.id: parameter for parameter in (*problem.parameters(), *within)}.values())


def value_of(parameter: Any) -> Any:
    return parameter.value if parameter.sparse_idx is None else parameter.value_sparse


def with_constants(problem: Any, frozen: Collection[Any]) -> Any:
    """The problem with these parameters replaced by their present values."""
    constants = {parameter.id: _constant(parameter) for parameter in frozen}

    def replace(node: Any) -> Any:
        return constants.get(node.id, node) if isinstance(node, cp.Parameter) else node

    return rebuilt(problem, replace, []) if constants else problem


def with_auxiliaries(problem: Any) -> Any:
    """The convex problem with variables in place of perspectives, partial minima, and some arguments of quad_form."""
    added: list[Any] = []

    def replace(node: Any) -> Any:
        if isinstance(node, cp.perspective):
            return _perspective(node, added)
        if isinstance(node, PartialProblem):  # CVXPY fails on one beside a quadratic term
            added.extend(node.args[0].constraints)
            return node.args[0].objective.expr
        if isinstance(node, QuadForm) and node.args[0].parameters() and node.args[0].is_affine():
            # (r − x)ᵀQ(r − x) has the product Qr of two parameters; tᵀQt with t = r − x has none.
            # While CVXPY allows a parameter as Q, it refuses one in the vector even beside a constant Q.
            vector, matrix = node.args
            residual = cp.Variable(vector.shape, complex=vector.is_complex())
            added.append(residual == vector)
            return QuadForm(residual, matrix)
        return node

    return rebuilt(problem, replace, added)


def rebuilt(problem: Any, replace: Callable[[Any], Any], added: list[Any]) -> Any:
    """A new problem, with `replace` applied throughout. That may put more constraints in `added`."""
    done: dict[int, Any] = {}
    objective = _mapped(problem.objective, replace, done)
    constraints = [_mapped(constraint, replace, done) for constraint in problem.constraints]
    return cp.Problem(objective, constraints + added)


def _mapped(node: Any, replace: Callable[[Any], Any], done: dict[int, Any]) -> Any:
    """Applies `replace` from the leaves up. A node that is shared stays shared, and one with no change is kept."""
    if id(node) not in done:
        new = node
        if isinstance(node, cp.perspective):  # its function is not among its arguments
            function = _mapped(node.f, replace, done)
            if function is not node.f:
                new = cp.perspective(function, node.args[0], node.f_recession)
        elif isinstance(node, cp.Problem):  # that of partial_optimize
            objective, *constraints = (_mapped(part, replace, done) for part in (node.objective, *node.constraints))
            done[id(node)] = cp.Problem(objective, constraints)
            return done[id(node)]
        else:
            arguments = [_mapped(argument, replace, done) for argument in node.args]
            if any(after is not before for after, before in zip(arguments, node.args, strict=True)):
                new = indicator(arguments, node.err_tol) if isinstance(node, indicator) else node.copy(arguments)
        done[id(node)] = replace(new)
    return done[id(node)]


def _constant(parameter: Any) -> Any:
    constant = cp.Constant(copy.copy(value_of(parameter)))
    # CVXPY checked the value against this declaration, with a tolerance that a constant is not given.
    if parameter.attributes["NSD"]:
        return -cp.psd_wrap(-constant)
    return cp.psd_wrap(constant) if parameter.attributes["PSD"] else constant


def _perspective(atom: Any, added: list[Any]) -> Any:
    """The bound on s·f(x/s) that f's conic form gives once each of its constant terms is multiplied by s.

    CVXPY's own step takes no parameters or power cones, and reads several second-order cones as one.
    """
    function, s = atom.f, atom.args[0]
    if any(leaf.is_complex() for leaf in (*function.variables(), *function.parameters(), *function.constants())):
        raise InputError("problem has the perspective of a function of complex numbers; state it in real ones")
    bound, constraints = Dcp2Cone().canonicalize_tree(function, False)

    def at_zero(node: Any) -> Any:
        return cp.Constant(np.zeros(node.shape)) if isinstance(node, cp.Variable) else node

    def homogeneous(affine: Any) -> Any:
        offset = _mapped(affine, at_zero, {})
        if not offset.parameters():
            offset = cp.Constant(offset.value)
        return affine - offset + cp.reshape(s, (), order="F") * offset

    added += [constraint.copy([homogeneous(side) for side in constraint.args]) for constraint in constraints]
    bound = cp.reshape(homogeneous(bound), atom.shape, order="F")
    return nonneg_wrap(bound) if atom.is_nonneg() else nonpos_wrap(bound) if atom.is_nonpos() else bound
