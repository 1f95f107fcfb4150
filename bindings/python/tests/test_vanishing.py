"""Solutions in which x or y is all zero, and data that miss feasibility by their rounding."""

import numpy as np
import pytest
from scipy.optimize import linprog

import dopt

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")

# Cones, each with a point strictly inside both it and its dual.
INTERIORS = [
    ({"l": 3}, [1.0, 2, 3]),
    ({"q": [3]}, [3.0, 1, 1]),
    ({"s": [2]}, [3.0, 1, 3]),
    ({"l": 1, "ep": 1}, [1.0, -1, 1, 2]),
]


@pytest.mark.parametrize("solver", ["dopt", "clarabel", "scs"])
@pytest.mark.parametrize(("cones", "inside"), INTERIORS)
@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_a_solution_at_the_apex_follows_b(solver, cones, inside, size):
    m = len(inside)
    A = np.random.default_rng(m).normal(size=(m, m))
    red = dopt.solve(A, np.zeros(m), -size * A.T @ inside, cones, solver=solver)
    np.testing.assert_allclose(red.x, 0, atol=1e-10)
    np.testing.assert_allclose(red.y, size * np.array(inside), rtol=1e-9)
    np.testing.assert_allclose(A @ red.jvp(db=inside).x, inside, rtol=1e-9)


@pytest.mark.parametrize("solver", ["dopt", "clarabel", "scs"])
@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_a_problem_without_an_objective_is_solved(solver, size):
    red = dopt.solve([[1.0, 1], [1, 0], [0, 1]], np.full(3, size), [0, 0], {"z": 1, "l": 2}, solver=solver)
    assert red.x.sum() == pytest.approx(size, rel=1e-10) and red.x.max() <= size


def transport(rng, equalities, copies):
    """Transport problems side by side, whose supplies and demands have equal sums until they are rounded."""
    k = rng.integers(2, 7)
    sums = np.kron(np.eye(copies), np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))]))
    amounts, costs = rng.dirichlet(np.ones(k), 2 * copies).ravel(), rng.random(copies * k * k).astype(np.float32)
    plan = linprog(costs, A_eq=sums, b_eq=amounts).x
    sign = np.ones(len(sums)) if equalities else np.tile(np.repeat([1, -1], k), copies)
    A, b = np.vstack([sign[:, None] * sums, -np.eye(len(plan))]), np.r_[sign * amounts, 0 * plan]
    return A, b, costs, {"z": len(sums), "l": len(plan)} if equalities else {"l": len(b)}, plan


@pytest.mark.parametrize(("equalities", "copies"), [(True, 1), (False, 1), (True, 3)])
@pytest.mark.parametrize("size", [1e-4, 1, 1e4])
def test_float32_sums_that_differ_by_rounding_are_solved(equalities, copies, size):
    rng = np.random.default_rng(0)
    for _ in range(5):
        A, b, c, cones, plan = transport(rng, equalities, copies)
        A, b = A.astype(np.float32), (size * b).astype(np.float32)
        np.testing.assert_allclose(dopt.solve(A, b, c, cones, solver="dopt").x / size, plan, atol=2e-6)
        if equalities:
            smoothed = dopt.solve(A, b, c, cones, solver="dopt", smoothing=1e-6 * size)
            np.testing.assert_allclose(smoothed.x / size, plan, atol=1e-2)


def test_float32_sums_that_really_differ_are_infeasible():
    A, b, c, cones, _ = transport(np.random.default_rng(0), True, 1)
    b[0] += 1e-4
    with pytest.raises(dopt.SolverError, match="is infeasible"):
        dopt.solve(A.astype(np.float32), b.astype(np.float32), c, cones)
