"""An outside solver that fails in the caller's units gets the balanced problem."""

import numpy as np
import pytest
import random_cones
from numpy.testing import assert_allclose
from test_own_solver import check, outcome_of

import dopt
from dopt import _forward
from dopt._batch import Batch

# The nearest point to 2e12 between 0 and 1e12, with a bound that is infinite.
HUGE = {"A": [[-1], [1], [1]], "b": [0, 1e12, np.inf], "c": [-2e12], "cones": {"l": 3}, "P": [[1]]}


@pytest.fixture
def only_balanced(monkeypatch):
    """Leaves only the attempts on the balanced problem, and keeps dOPT's own solver from finding certificates."""
    solve = _forward.Fallback._solve_outside
    monkeypatch.setattr(_forward.Fallback, "_solve_outside", lambda self, step: step.balanced and solve(self, step))
    monkeypatch.setattr(Batch, "solve", lambda *_: None)


@pytest.mark.filterwarnings("ignore::dopt.DerivativeWarning")
@pytest.mark.parametrize("outcome", ["solved", "infeasible", "unbounded"])
def test_points_and_rays_come_back_in_the_callers_units(outcome, only_balanced):
    reached = 0
    for seed in range(20):
        rng = np.random.default_rng([seed, 5])
        problem = random_cones.draw(rng, outcome)
        columns, cost = 10 ** rng.uniform(-6, 6, len(problem.c)), 10 ** rng.uniform(-6, 6)
        status, found = outcome_of(problem, "clarabel", problem.row_factors(rng, 6), columns, cost)
        if status == outcome:
            check(problem, status, found)
            reached += 1
    assert reached >= 15


@pytest.mark.filterwarnings("error::dopt.DerivativeWarning")
@pytest.mark.parametrize("solver", ["clarabel", "scs", "highs"])
def test_huge_data(solver, only_balanced):
    if solver == "highs":
        pytest.importorskip("cvxpy")
        pytest.importorskip("highspy")
    red = dopt.solve(**HUGE, solver=solver)
    assert red.report.source == solver
    assert_allclose(red.x, [1e12])
    assert_allclose(red.vjp(dx=[1]).b, [0, 1, 0], atol=1e-12)


def test_a_solver_that_fails_on_rows_of_unlike_sizes_gets_a_second_chance():
    pytest.importorskip("cvxpy")
    pytest.importorskip("highspy")
    A, b = np.vstack([[1, -1, 0], -np.ones(3), 1e6 * np.eye(3)]), [50, -1, 1e6, 1e6, 1e6]
    red = dopt.solve(A, b, np.zeros(3), {"l": 5}, P=2 * np.eye(3), solver="highs")
    assert_allclose(red.x, 1 / 3)


def test_a_function_gets_the_callers_problem_once():
    seen = []

    def failing(A, b, c, cones, P):
        seen.append(c.tolist())
        raise dopt.SolverError("it gave up")

    with pytest.raises(dopt.SolverError, match="it gave up"):
        dopt.solve(**HUGE, solver=failing)
    assert seen == [HUGE["c"]]
