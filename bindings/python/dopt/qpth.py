"""qpth's `QPFunction`, solved and differentiated by dOPT."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable

import torch
from torch import Tensor

from dopt._errors import InputError
from dopt.torch import ConicLayer

__all__ = ["QPFunction", "QPSolvers"]


class QPSolvers(enum.Enum):
    """qpth's solvers. Both stand for dOPT's own choice."""

    PDIPM_BATCHED = 1
    CVXPY = 2


def QPFunction(
    eps: float = 1e-12,
    verbose: int = 0,
    notImprovedLim: int = 3,
    maxIter: int = 20,
    solver: QPSolvers = QPSolvers.PDIPM_BATCHED,
    check_Q_spd: bool = True,
) -> Callable[[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor], Tensor]:
    """Returns the function of (Q, p, G, h, A, b) that minimizes ½zᵀQz + pᵀz subject to Gz ≤ h and Az = b.

    Each of the six tensors has a leading batch axis, or else is shared by the batch. Empty tensors
    stand for no constraints of their kind. Q may be semidefinite, and counts by its symmetric part.
    The result always has a batch axis.

    The arguments here steer qpth's interior-point method. They are accepted and have no effect:
    every solution is exact to rounding, or else draws a warning or a `dopt.SolverError`.
    """
    return _solve


def _solve(Q: Tensor, p: Tensor, G: Tensor, h: Tensor, A: Tensor, b: Tensor) -> Tensor:
    given = {"Q": Q, "p": p, "G": G, "h": h, "A": A, "b": b}
    for name, value in given.items():
        if not isinstance(value, Tensor):
            raise InputError(f"{name} must be a tensor, not {type(value).__name__}; torch.Tensor() stands for none")
    n, inequalities, equalities = _length(p), _rows(G, h), _rows(A, b)
    shapes = {"p": (n,), "Q": (n, n)}
    shapes |= {"G": (inequalities, n), "h": (inequalities,)} if inequalities else {}
    shapes |= {"A": (equalities, n), "b": (equalities,)} if equalities else {}
    _check_shapes(given, shapes)
    if equalities and inequalities:
        matrix, bounds = _stack(A, G, 2), _stack(b, h, 1)
    elif equalities or inequalities:
        matrix, bounds = (A, b) if equalities else (G, h)
    else:
        matrix, bounds = p.new_zeros(0, n), p.new_zeros(0)
    z: Tensor = _layer(n, equalities, inequalities)(matrix, bounds, p, Q)[0]
    return z if z.ndim == 2 else z[None]


def _length(vector: Tensor) -> int:
    return vector.shape[-1] if vector.ndim else 1


def _rows(matrix: Tensor, bounds: Tensor) -> int:
    """The number of constraints. If either tensor has any, the check of shapes holds the other to them."""
    if matrix.ndim >= 2:
        return matrix.shape[-2] or (_length(bounds) if bounds.numel() else 0)
    return _length(bounds) if bounds.numel() else matrix.numel()


def _check_shapes(given: dict[str, Tensor], shapes: dict[str, tuple[int, ...]]) -> None:
    batches = {}
    for name, shape in shapes.items():
        found = tuple(given[name].shape)
        if found != shape and found[1:] != shape:
            raise InputError(f"{name} has shape {found}, but must have shape {shape}, with or without a batch axis")
        if found != shape:
            batches[name] = found[0]
    if len(set(batches.values())) > 1:
        raise InputError(f"the batch sizes differ: {batches}; leave out the batch axis of a tensor that is shared")


def _stack(first: Tensor, second: Tensor, axes: int) -> Tensor:
    """The rows of both, whose items have so many axes. The result is shared only if both are."""
    batch = first.shape[:-axes] or second.shape[:-axes]
    return torch.cat([part.expand(*batch, *part.shape[-axes:]) for part in (first, second)], dim=-axes)


# qpth's users make a new function for every call, so the layers and their analyses are kept here.
@functools.lru_cache(maxsize=16)
def _layer(n: int, equalities: int, inequalities: int) -> ConicLayer:
    return ConicLayer({"z": equalities, "l": inequalities}, outputs=["x"])
