"""Smoothing through dopt.solve, dopt.reduce and dopt.cvxpy.solve, against closed forms and differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import assert_close, pack, plant

import dopt

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")

C = np.array([[2.0, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 3]])


@pytest.mark.parametrize("solver", [None, "dopt", "clarabel", "scs"])
def test_the_central_point_of_a_psd_cone_is_the_inverse_of_its_cost(solver):
    red = dopt.solve(-np.eye(6), np.zeros(6), pack(C), {"s": [3]}, solver=solver, smoothing=0.1)
    inverse, change = np.linalg.inv(C), np.diag([1.0, -2, 0.5])
    assert_allclose(red.x, pack(0.1 * inverse), atol=1e-10)
    assert_allclose(red.jvp(dc=pack(change)).x, pack(-0.1 * inverse @ change @ inverse), atol=1e-10)
    assert red.value == pytest.approx(0.3 - 0.1 * np.log(np.linalg.det(0.1 * inverse)), abs=1e-10)
    assert red.report.source == (solver or "dopt")


def test_a_given_solution_and_a_warm_start_at_another_level_reach_the_same_point():
    problem = plant()
    cold = problem.solve(smoothing=1e-2)
    for other in (
        problem.reduce(smoothing=1e-2),
        problem.solve(smoothing=1e-2, warm_start=problem.solve(smoothing=2e-2)),
    ):
        assert_close([other.x, *other.vjp(*problem.seed())], [cold.x, *cold.vjp(*problem.seed())], 1e-8)
    assert_close([problem.solve(warm_start=cold).x], [problem.x], 1e-8)
    direction = np.random.default_rng(0).standard_normal(len(problem.c))
    after, before = (problem.solve(c=problem.c + step * direction, smoothing=1e-2) for step in (1e-6, -1e-6))
    assert_close([cold.jvp(dc=direction).x], [(after.x - before.x) / 2e-6], 1e-6)
    assert cold.value_gradient().c @ direction == pytest.approx((after.value - before.value) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("solver", [None, "clarabel"])
def test_an_unbounded_set_of_solutions_has_no_central_point(solver):
    with pytest.raises(dopt.SolverError, match="central") as caught:
        dopt.solve(-np.eye(2), [0, 0], [1, 0], {"l": 2}, solver=solver, smoothing=0.1)
    assert caught.value.status == "failed"


def test_a_cvxpy_model():
    cp = pytest.importorskip("cvxpy")
    x, cost = cp.Variable(2), cp.Parameter(2, value=[1.0, 4.0])
    solved = dopt.cvxpy.solve(cp.Problem(cp.Minimize(cost @ x), [x >= 0]), smoothing=0.5)
    solved.backward()
    assert_allclose(x.value, 0.5 / cost.value)
    assert_allclose(cost.gradient, -0.5 / cost.value**2)
    assert solved.report.solves[-1].error < 1e-9
