"""Says in a CVXPY problem's own terms why an item has no solution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dopt._arrays import Array
from dopt._errors import InputError
from dopt._layers.program import Origins, Program

# The sign that each of CVXPY's attributes gives to the entries, or to the eigenvalues.
SIGNS = {"nonneg": 1, "pos": 1, "nonpos": -1, "neg": -1, "PSD": 1, "NSD": -1}

_ROUNDING = 1e-6  # an eigenvalue this far on the wrong side, beside the largest, may come from float32
_NAMED, _LEAST_WEIGHT = 3, 1e-3  # at most so many constraints are named, each with this share of the largest weight


def explained(program: Program, inputs: Sequence[Any], item: int, error: Exception) -> Exception:
    """An item's error, with the names of the parameters whose values are wrong and of the constraints in conflict.

    Each input has the whole batch's leading axes, or is shared. Nothing is looked at until a solve has failed.
    """
    if program.origins is None:
        return error
    blocks = [block[item if len(block) > 1 else 0][None] for block in program.blocks(inputs)]
    values = [block.reshape(shape) for block, shape in zip(blocks, program.inputs, strict=True)]
    data = {name: part.apply(blocks)[0] for name, part in program.data.items()}
    sentences = [
        f"The value of {program.names[index]} has {breach}, but it is declared {attribute}=True"
        for index, attribute in program.origins.declarations
        if (breach := _breach(values[index], attribute))
    ]
    ray = getattr(getattr(error, "certificate", None), "y", None)
    names = [] if ray is None else _heaviest(program.origins, np.abs(ray) * _row_sizes(program, data["A"], data["b"]))
    if names:
        sentences.append(f"The proof of infeasibility rests most on {'; '.join(names)}")
    error.args = (". ".join([str(error), *sentences]),)

    finite = all((np.isfinite(part) | (name == "b") & (part > 0)).all() for name, part in data.items())
    return error if finite or not isinstance(error, InputError) else _not_finite(program, values, error)


def _not_finite(program: Program, values: Sequence[Any], error: InputError) -> InputError:
    """The error with the first entry of each input that is NaN, or if none is, infinite."""
    has_nan = any(np.isnan(value).any() for value in values)
    named = []
    for name, value in zip(program.names, values, strict=True):
        for index in np.argwhere(np.atleast_1d(np.isnan(value) if has_nan else np.isinf(value)))[:1].tolist():
            where = f" at {index}" if value.ndim else ""
            named.append(f"{name} is {np.atleast_1d(value)[tuple(index)]}{where}")
    if not named:
        return error
    rule = (
        "" if has_nan else " unless it removes a bound, or is a cost that holds a variable at a bound that is feasible"
    )
    return InputError(f"{' and '.join(named)}, but must be finite{rule}; in the conic form, {error}")


def _breach(value: Array, attribute: str) -> str:
    """The entry or eigenvalue that is furthest on the wrong side, if there is one."""
    if value.size == 0 or not np.isfinite(value).all():
        return ""
    sign = SIGNS[attribute]
    if attribute in ("PSD", "NSD"):
        eigenvalues = np.linalg.eigvalsh(sign * (value + np.swapaxes(value, -1, -2)) / 2)
        least = eigenvalues.min()
        return f"the eigenvalue {sign * least:.3g}" if least < -_ROUNDING * np.abs(eigenvalues).max() else ""
    least = (sign * value).min()
    return f"the entry {sign * least:.3g}" if least < 0 or (least == 0 and attribute in ("pos", "neg")) else ""


def _row_sizes(program: Program, A: Array, b: Array) -> Array:
    """The length of each row of [A b], by which a weight does not depend on the units of its constraint."""
    matrix = program.structure.A.csc(np.ascontiguousarray(A))
    squares = np.bincount(matrix.indices, matrix.data**2, len(b)) + np.where(np.isfinite(b), b, 0) ** 2
    sizes: Array = np.sqrt(squares)
    return sizes


def _heaviest(origins: Origins, row_weights: Array) -> list[str]:
    owned = origins.owners >= 0
    weights = np.bincount(origins.owners[owned], row_weights[owned], len(origins.constraints))
    order = np.argsort(-weights, kind="stable")[:_NAMED]
    return [origins.constraints[k] for k in order if weights[k] > _LEAST_WEIGHT * weights[order[0]]]
