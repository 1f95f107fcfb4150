"""Formulas in NumPy, which cannot differentiate them by itself.

Each step's derivative in an operand is a linear map and its adjoint, for the real inner product Re⟨u, v⟩.
Only the values take a batch.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special

from dopt._layers.formula import Dialect, Formula, Step

Linear = tuple[Callable[[Any], Any], Callable[[Any], Any]]


def _or_nan(function: Callable[[Any], Any], matrices: Any) -> Any:
    try:
        return function(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim > 2:
            return np.array([_or_nan(function, matrix) for matrix in matrices])
        return np.nan * function(np.eye(len(matrices)))


NUMPY = Dialect(
    np,
    lambda value: np.asarray(value, np.float64),
    {"constant": np.asarray, "detach": np.asarray, "sort": np.sort, "ndtr": scipy.special.ndtr}
    | {name: functools.partial(_or_nan, getattr(np.linalg, name)) for name in ("inv", "cholesky", "eigvals")},
)

# For the functions of entries, the partial derivative in each operand, from the result and the operands.
_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda f, x, y: (1, 1),
    "subtract": lambda f, x, y: (1, -1),
    "negative": lambda f, x: (-1,),
    "complex": lambda f, x: (1,),
    "multiply": lambda f, x, y: (y, x),
    "divide": lambda f, x, y: (1 / y, -f / y),
    "pow": lambda f, x, y: (np.where(y == 0, 0, y * x ** (y - 1)), scipy.special.xlogy(f, x)),
    "maximum": lambda f, x, y: (np.heaviside(x - y, 0.5), np.heaviside(y - x, 0.5)),
    "logaddexp": lambda f, x, y: (np.exp(x - f), np.exp(y - f)),
    "where": lambda f, holds, x, y: (0, holds, ~holds),
    "greater": lambda f, x, y: (0, 0),
    "detach": lambda f, x: (0,),
    "floor": lambda f, x: (0,),
    "real": lambda f, x: (1,),
    "imag": lambda f, x: (-1j,),
    "abs": lambda f, x: (np.conj(x) / np.where(f > 0, f, 1),),
    "exp": lambda f, x: (f,),
    "log": lambda f, x: (1 / x,),
    "log1p": lambda f, x: (1 / (1 + x),),
    "sin": lambda f, x: (np.cos(x),),
    "cos": lambda f, x: (-np.sin(x),),
    "tan": lambda f, x: (1 + f**2,),
    "sinh": lambda f, x: (np.cosh(x),),
    "tanh": lambda f, x: (1 - f**2,),
    "asinh": lambda f, x: (1 / np.hypot(1, x),),
    "atanh": lambda f, x: (1 / (1 - x**2),),
    "ndtr": lambda f, x: (np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi),),
}


def push(formula: Formula, values: Sequence[Any], tangents: Mapping[int, Any]) -> list[Any]:
    """The changes of a formula's results, from its steps' values and the changes of some arguments."""
    changes: dict[int, Any] = {}
    for k, step in enumerate(formula.steps):
        if step.function.endswith("argument") and step.data in tangents:
            changes[k] = tangents[step.data]
        elif not changes.keys().isdisjoint(step.operands):
            pairs = zip(step.operands, _derivatives(step, values[k], values), strict=True)
            changes[k] = _like(values[k], sum(forward(changes[i]) for i, (forward, _) in pairs if i in changes))
    return [changes.get(k, np.zeros_like(values[k])) for k in formula.results]


def pull(formula: Formula, values: Sequence[Any], seeds: Sequence[Any]) -> dict[int, Any]:
    """The gradients in the arguments that the formula reads, from its steps' values and a seed for each result."""
    totals: dict[int, Any] = {}
    gradients: dict[int, Any] = {}
    for k, seed in zip(formula.results, seeds, strict=True):
        totals[k] = totals.get(k, 0) + _like(values[k], seed)
    for k, step in reversed(list(enumerate(formula.steps))):
        if k in totals and step.function.endswith("argument"):
            gradients[step.data] = totals[k]
        elif k in totals and step.operands:
            for i, (_, adjoint) in zip(step.operands, _derivatives(step, values[k], values), strict=True):
                totals[i] = totals.get(i, 0) + _like(values[i], adjoint(totals[k]))
    return gradients


def _like(value: Any, change: Any) -> Any:
    """A change of this value: real if it is, and summed over the axes along which it was broadcast."""
    change = np.broadcast_to(change, np.broadcast_shapes(np.shape(change), np.shape(value)))
    padded = (1,) * (change.ndim - np.ndim(value)) + np.shape(value)
    change = change.sum(tuple(a for a, size in enumerate(padded) if size == 1)).reshape(np.shape(value))
    return change if np.iscomplexobj(value) else change.real


def _H(matrix: Any) -> Any:
    return np.conj(np.swapaxes(matrix, -1, -2))


def _derivatives(step: Step, f: Any, values: Sequence[Any]) -> list[Linear]:
    function, operands = step.function, [np.asarray(values[i]) for i in step.operands]
    x, y = operands[0], operands[-1]
    if function in _SLOPES:
        with np.errstate(all="ignore"):
            return [_scaling(slope) for slope in _SLOPES[function](f, *operands)]
    if function == "matmul":
        return [(lambda d: d @ y, lambda g: g @ _H(y)), (lambda d: x @ d, lambda g: _H(x) @ g)]
    if function == "take":
        return [_selection(x, step.data)]
    if function == "sort":
        return [_selection(x, np.take_along_axis(np.arange(x.size).reshape(x.shape), np.argsort(x), -1))]
    if function in ("eigvalsh", "svdvals", "eigvals"):
        return [_spectrum(function, x, f)]
    if function == "cholesky":
        # With dX = dL·Lᴴ + L·dLᴴ, L⁻¹dL is the lower triangle of L⁻¹·dX·L⁻ᴴ, with half its diagonal.
        inverse, half = NUMPY.special["inv"](f), np.tri(x.shape[-1]) - np.eye(x.shape[-1]) / 2
        return [
            (lambda d: f @ (half * (inverse @ d @ _H(inverse))), lambda g: _H(inverse) @ (half * (_H(f) @ g)) @ inverse)
        ]
    simple: dict[str, Linear] = {
        "reshape": (lambda d: np.reshape(d, step.shape), lambda g: np.reshape(g, x.shape)),
        "transpose": (lambda d: np.swapaxes(d, -1, -2), lambda g: np.swapaxes(g, -1, -2)),
        "conj": (np.conj, np.conj),
        "sum": (lambda d: np.sum(d, -1), lambda g: np.expand_dims(g, -1)),
        "inv": (lambda d: -f @ d @ f, lambda g: -_H(f) @ g @ _H(f)),
    }
    return [simple[function]]


def _scaling(slope: Any) -> Linear:
    return lambda d: slope * d, lambda g: np.conj(slope) * g


def _selection(x: Any, positions: Any) -> Linear:
    def adjoint(seed: Any) -> Any:
        total = np.zeros(x.size, np.result_type(x, 1.0))
        np.add.at(total, positions, seed)
        return total.reshape(x.shape)

    return lambda d: np.ravel(d)[positions], adjoint


def _spectrum(function: str, x: Any, f: Any) -> Linear:
    """Each eigenvalue or singular value changes by uᴴ·dX·v, with its left and right vectors."""
    if function == "svdvals":
        left, _, right = np.linalg.svd(x, full_matrices=False)
        right = _H(right)
    elif function == "eigvalsh":
        left = right = np.linalg.eigh(x)[1]
    else:
        spectrum, right = np.linalg.eig(x)
        order = np.abs(f[:, None] - spectrum).argmin(1)
        left, right = _H(np.linalg.inv(right))[:, order], right[:, order]
    return lambda d: (np.conj(left) * (d @ right)).sum(-2), lambda g: (left * g[..., None, :]) @ _H(right)
