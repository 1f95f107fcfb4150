"""The helpers of diffcp's module of this name, which make data for examples and tests."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

__all__ = ["get_random_like", "least_squares_eq_scs_data", "scs_data_from_cvxpy_problem"]


def scs_data_from_cvxpy_problem(problem: Any) -> tuple[Any, Any, Any, dict[str, Any]]:
    """Returns A, b, c and the cones of a CVXPY problem. A quadratic objective becomes a cone, since there is no P."""
    data, *_ = problem.get_problem_data("SCS", solver_opts={"use_quad_obj": False})
    dims = data["dims"]
    cones = {"z": dims.zero, "l": dims.nonneg, "q": dims.soc, "s": dims.psd, "ep": dims.exp, "p": dims.p3d}
    return data["A"], data["b"], data["c"], cones


def least_squares_eq_scs_data(m: int, n: int, seed: int = 0) -> tuple[Any, Any, Any, dict[str, Any]]:
    """Returns the data of fitting m random equations in the 1-norm, over the simplex in n variables."""
    import cvxpy as cp

    random, weights = np.random.RandomState(seed), cp.Variable(n)
    targets = random.randn(m)
    misfit = cp.norm1(random.randn(m, n) @ weights - targets)
    return scs_data_from_cvxpy_problem(cp.Problem(cp.Minimize(misfit), [weights >= 0, cp.sum(weights) == 1]))


def get_random_like(A: Any, randomness: Callable[[int], Any]) -> Any:
    """Returns a matrix with the nonzeros of A in their places, and the values `randomness(count)`."""
    places = A.nonzero()
    return sp.csc_matrix((randomness(len(places[0])), places), A.shape)
