"""The functions that make a Reduction."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _forward
from ._arrays import FLOAT32, FLOAT64, precision, real, vector
from ._batch import Batch
from ._call import EXACT, Options, checked_smoothing
from ._errors import InputError
from ._pattern import split
from ._reduction import Forms, Reduction
from ._structure import Data, Structure, covering_cones

# Below this many entries, copying A costs less than finding out that it need not be copied.
_WORTH_LENDING = 1 << 14


def reduce(
    A: Any,
    b: ArrayLike,
    c: ArrayLike,
    cones: Mapping[str, Any],
    x: ArrayLike,
    y: ArrayLike | None,
    s: ArrayLike | None = None,
    *,
    P: Any = None,
    polish: bool = False,
    method: str = "auto",
    smoothing: float | None = None,
) -> Reduction:
    """Reduce a problem at a solution from any solver.

    The problem is to minimize ½xᵀPx + cᵀx subject to Ax + s = b and s ∈ K.

    Args:
        A: a dense array or a SciPy sparse matrix, m by n.
        b: may be +inf on a nonnegative row.
        c: the linear objective.
        cones: K, as SCS's dictionary.
        x: the primal solution.
        y: the multipliers, with Px + Aᵀy + c = 0; None recovers them from x.
        s: the slacks; None is b − Ax.
        P: if sparse and stored on one side of its diagonal, that triangle of a
            symmetric matrix. Any other P counts by its symmetric part.
        polish: improve the point by Newton steps first.
        method: "condensed", "cone_variables" or "sparse" forces that elimination.
        smoothing: a positive μ moves the point to the central path, where it minimises the objective
            plus μ times the cones' barrier. The value and all derivatives are then that problem's.

    Raises:
        InputError: an argument is malformed, or the point is no solution.
        MemoryError: the factorisation would not fit.
    """
    structure, data, forms, options = _problem(A, b, c, cones, P, method, polish, smoothing)
    m, n = structure.m, structure.n
    point = vector(x, "x", n), None if y is None else vector(y, "y", m), None if s is None else vector(s, "s", m)
    batch = Batch(structure, None)
    batch.fill(data, *point, options)
    batch.raise_first()
    batch.warn()
    return Reduction(batch, forms, "Abc" if P is None else "AbcP")


def solve(
    A: Any,
    b: ArrayLike,
    c: ArrayLike,
    cones: Mapping[str, Any],
    *,
    P: Any = None,
    solver: str | Callable[..., Any] | None = None,
    solver_args: Mapping[str, Any] | None = None,
    warm_start: Reduction | None = None,
    polish: bool = True,
    method: str = "auto",
    smoothing: float | None = None,
) -> Reduction:
    """Solve a problem and reduce it. The other arguments are those of `reduce`.

    Args:
        solver: "dopt", "clarabel", "scs", the name of any solver that CVXPY has, or a function
            `solver(A, b, c, cones, P=P, **solver_args)` that returns (x, y) or (x, y, s).
            None tries dOPT's own solver, and then Clarabel and SCS.
        solver_args: the solver's settings. dOPT's own has max_iterations, time_limit and verbose.
        warm_start: the reduction of a nearby problem with the same sizes and cones.
            Newton's method from its solution is tried before the solver.

    Raises:
        SolverError: the problem is infeasible or unbounded, the solver failed, or smoothing
            finds no central point.
    """
    structure, data, forms, options = _problem(A, b, c, cones, P, method, polish, smoothing)
    if warm_start is not None and not isinstance(warm_start, Reduction):
        raise InputError(f"warm_start is a {type(warm_start).__name__}, but must be a Reduction or None")
    previous = None if warm_start is None else warm_start._batch
    batch = _forward.solve(structure, data, options, solver=solver, solver_args=solver_args, warm_start=previous)
    if batch.unmatched is not None:
        raise InputError(f"warm_start has other sizes or cones than this problem: {batch.unmatched}")
    batch.warn()
    return Reduction(batch, forms, "Abc" if P is None else "AbcP")


def reduce_nlp(
    hessian: Any,
    jacobian: Any,
    constraints: ArrayLike,
    cones: Mapping[str, Any],
    z: ArrayLike,
    y: ArrayLike | None,
    *,
    gradient: ArrayLike | None = None,
    method: str = "auto",
) -> Reduction:
    """Reduce a nonlinear program, minimize f(z, θ) subject to G(z, θ) ∈ K, at a solution.

    Its Lagrangian is L = f − yᵀG, and its equalities are zero cones. In the result's
    `jvp`, db is (∂G/∂θ)dθ and dc is (∂²L/∂z∂θ)dθ. The b and c of its `vjp` are the
    vectors to multiply those two derivatives by.

    Args:
        hessian: that of L in z, read like P; None for zero.
        jacobian: that of G in z.
        constraints: G(z).
        cones: K, as SCS's dictionary.
        z: the solution.
        y: the multipliers, in K*; None recovers them from `gradient`.
        gradient: that of f. Without it, stationarity is taken on trust.
        method: as in `reduce`.
    """
    on_jacobian, first = split(jacobian, "jacobian")
    m, n = on_jacobian.shape
    on_hessian, second = (None, None) if hessian is None else split(hessian, "hessian", (n, n))
    structure = Structure(on_jacobian, cones, on_hessian)
    slope: Any = None if gradient is None else vector(gradient, "gradient", n)
    data = Data(first, vector(constraints, "constraints", m), slope, second)
    point = vector(z, "z", n), None if y is None else vector(y, "y", m)
    batch = Batch(structure, None)
    batch.fill_nonlinear(
        data, *point, Options(method, data_precision=precision(jacobian, constraints, gradient, hessian))
    )
    batch.raise_first()
    batch.warn()
    return Reduction(batch, _forms(jacobian, constraints, z, hessian), "bc")


def _problem(
    A: Any, b: Any, c: Any, cones: Any, P: Any, method: str, polish: bool, smoothing: Any
) -> tuple[Structure, Data, Forms | None, Options]:
    """Convert a problem. Its sizes are held against each other before A is copied."""
    matrix = A if type(A) is np.ndarray or sp.issparse(A) else real(A, "A")
    if matrix.ndim != 2:
        raise InputError(f"A has shape {matrix.shape}, but must be a matrix")
    m, n = matrix.shape
    on_P, in_P = (None, None) if P is None else split(P, "P", (n, n))
    in_b, in_c, cones = vector(b, "b", m), vector(c, "c", n), covering_cones(cones, m)
    on_A, in_A = split(matrix, "A")
    plain = in_b is b and in_c is c and _dtype(matrix) is FLOAT64 and (P is None or _dtype(P) is FLOAT64)
    private = on_A.size >= _WORTH_LENDING and _is_copy(in_A, A)
    if private and in_P is not None and not _is_copy(in_P, P):
        in_P = in_P.copy()
    rounding = EXACT if plain else precision(A, b, c, P)
    options = Options(
        method, bool(polish), False, private, data_precision=rounding, smoothing=checked_smoothing(smoothing)
    )
    return Structure(on_A, cones, on_P), Data(in_A, in_b, in_c, in_P), None if plain else _forms(A, b, c, P), options


def _is_copy(values: Any, matrix: Any) -> bool:
    source = getattr(matrix, "data", None) if sp.issparse(matrix) else matrix
    return isinstance(source, np.ndarray) and not np.may_share_memory(values, source)


def _dtype(value: Any) -> np.dtype[Any]:
    dtype = getattr(value, "dtype", None)
    return dtype if isinstance(dtype, np.dtype) else real(value, "the data").dtype


def _forms(A: Any, b: Any, c: Any, P: Any) -> Forms:
    """Results are float32 if all floating data are; a gradient follows its own input."""
    given = [None if part is None else _dtype(part) for part in (A, b, c, P)]
    floats = [None if d is None or d.kind != "f" else FLOAT32 if d.itemsize <= 4 else FLOAT64 for d in given]
    single = any(d is FLOAT32 for d in floats) and not any(d is FLOAT64 for d in floats)
    dtype = FLOAT32 if single else FLOAT64
    return Forms(dtype, tuple(dtype if d is None else d for d in floats), (np.shape(b), np.shape(c)))
