"""What every forward solver takes and returns for one item of a batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import Array
from .._errors import Certificate, SolverError
from .._pattern import compressed
from .._structure import Data, Structure

Start = tuple[Array, Array | None, Array | None]


class Answer(NamedTuple):
    """A solver's point."""

    x: Array
    y: Array | None
    s: Array | None
    doubt: str = ""  # the error to raise unless the point proves accurate
    stopped: bool = False  # by a limit on iterations or time

    @staticmethod
    def checked(
        name: str, x: Any, y: Array | None, s: Array | None, doubt: str = "", stopped: bool = False
    ) -> "Answer":
        """Return the answer, unless it is not finite."""
        if not (np.isfinite(x).all() and (y is None or np.isfinite(y).all())):
            raise SolverError(doubt or f"solver {name} returned a point that is not finite")
        return Answer(x, y, s, doubt, stopped)


# It returns None if it has nothing new to try on the item.
ItemSolver = Callable[[Data, Start | None], Answer | None]
Prepare = Callable[[Structure, Data], ItemSolver]


def no_solution(name: str, status: str, reported: object, rays: Certificate | None = None) -> SolverError:
    """Return a solver's claim that a problem is "infeasible" or "unbounded". It has yet to be checked."""
    remedy = "check the constraints" if status == "infeasible" else "check the objective and add bounds"
    return SolverError(f"the problem is {status} ({name} reports {reported}); {remedy}", status, rays)


def gave_up(name: str, reported: object) -> str:
    """Return the message for a solver that ran into numerical trouble."""
    return (
        f"{name} failed ({reported}); check that P is positive semidefinite, rescale the problem or try another solver"
    )


def matrices(structure: Structure, data: Data, upper: bool) -> Callable[[Data], tuple[Any, Any]]:
    """Return a function from an item to its A and P in CSC form. P is whole, or its upper triangle."""

    def quadratic(values: Array | None) -> Any:
        if structure.P is None or values is None:
            return None
        whole = structure.P.symmetric(values)
        return _upper(whole) if upper else whole

    A = structure.A.csc(data.A) if data.A.ndim == 1 else None
    P = quadratic(data.P) if data.P is not None and data.P.ndim == 1 else None
    return lambda item: (structure.A.csc(item.A) if A is None else A, quadratic(item.P) if P is None else P)


def _upper(matrix: Any) -> Any:
    """Return the upper triangle. scipy.sparse.triu takes longer than a small problem's solve."""
    keep = matrix.indices <= np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    kept_before = np.concatenate(([0], np.cumsum(keep))).astype(matrix.indices.dtype)
    return compressed(sp.csc_matrix, matrix.shape, matrix.data[keep], matrix.indices[keep], kept_before[matrix.indptr])
