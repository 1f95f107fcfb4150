"""Solutions whose largest entries say little about the size of the rest."""

import dataclasses
import warnings

import numpy as np
import pytest
import scipy.linalg
from planted import assert_close, plant

import dopt

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")

SEEDS = range(6)
# A solver with settings runs once, so polish alone must do the rest.
SOLVERS = [{"solver": "clarabel", "solver_args": {"max_iter": 200}}, {"solver": "scs", "solver_args": {"eps": 1e-4}}]


def moved(problem, x):
    """Return the linear problem with the same s and y, and the solution x."""
    return dataclasses.replace(problem, x=x, b=problem.A @ x + problem.s)


def assert_right(reduction, problem, tolerance):
    dA, db, dc, dP = problem.direction()
    assert_close([reduction.jvp(db=db, dc=dc).x], [problem.jvp(0 * dA, db, dc, 0 * dP)[0]], tolerance)


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver["solver"])
@pytest.mark.parametrize("seed", SEEDS)
def test_polish_reaches_a_tiny_solution(seed, solver):
    problem = plant({"z": 1, "s": [3, 4]}, seed, quadratic=False)
    dA, db, dc, dP = problem.direction()
    change = problem.solve(b=1e-6 * problem.b, **solver).jvp(db=1e-6 * db, dc=dc)
    assert_close([1e6 * change.x], [problem.jvp(0 * dA, db, dc, 0 * dP)[0]], 1e-6)


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver["solver"])
@pytest.mark.parametrize("seed", SEEDS)
def test_polish_reaches_a_solution_with_one_huge_entry(seed, solver):
    problem = plant({"l": 3, "q": [4, 3, 5]}, seed, quadratic=False)
    problem = moved(problem, problem.x + 1e6 * np.eye(len(problem.x))[0])
    assert_right(problem.solve(**solver), problem, 1e-4)


def test_polish_reaches_a_tiny_part_beside_an_ordinary_one():
    for seed in range(20):
        large, small = (plant({"q": [4, 3, 5]}, 2 * seed + k, quadratic=False) for k in range(2))
        A, b, c = scipy.linalg.block_diag(large.A, small.A), np.r_[large.b, 1e-6 * small.b], np.r_[large.c, small.c]
        dA, db, dc, dP = small.direction()
        change = dopt.solve(A, b, c, {"q": [4, 3, 5] * 2}).jvp(db=np.r_[0 * large.b, db])
        assert_close([change.x[len(large.x) :]], [small.jvp(0 * dA, db, 0 * dc, 0 * dP)[0]], 1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_polish_that_stalls_on_a_tiny_part_says_so(seed):
    large, small = (plant({"s": [3, 4]}, 2 * seed + k, quadratic=False) for k in range(2))
    A, b, c = scipy.linalg.block_diag(large.A, small.A), np.r_[large.b, 1e-6 * small.b], np.r_[large.c, small.c]
    dA, db, dc, dP = small.direction()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        change = dopt.solve(A, b, c, {"s": [3, 4] * 2}, **SOLVERS[1]).jvp(db=np.r_[0 * large.b, db])
    want = small.jvp(0 * dA, db, 0 * dc, 0 * dP)[0]
    assert caught or np.abs(change.x[len(large.x) :] - want).max() <= 1e-4 * np.abs(want).max()


@pytest.mark.parametrize("size", [0, 1e-12, 1e-9])
@pytest.mark.parametrize("seed", SEEDS)
def test_solution_at_the_origin_of_x_keeps_its_curved_cones(seed, size):
    problem = plant({"z": 1, "s": [3, 4]}, seed, quadratic=False)
    problem = moved(problem, size * problem.x)
    assert_right(problem.reduce(), problem, 1e-9)
    assert_right(problem.solve(), problem, 1e-7)


@pytest.mark.parametrize("radius", [1e-7, 1, 1e7])
def test_point_that_is_all_error_beside_b_is_refused_in_any_units(radius):
    # The solution is x = −(0.6, 0.8)·radius, on the surface of the ball.
    with pytest.raises(dopt.InputError, match="does not satisfy the constraints"):
        dopt.reduce(-np.eye(3, 2, -1), [radius, 0, 0], [3, 4], {"q": [3]}, [0, 0], [6, 3, 4], [0, 0, 0])


def test_residual_that_is_small_only_beside_an_offset_in_x_is_rough():
    problem = plant({"q": [4, 3, 5]}, quadratic=False)
    problem = moved(problem, problem.x + 1e6)
    with pytest.warns(dopt.DerivativeWarning, match="roughly"):
        problem.reduce(x=problem.x + 0.05)


def test_large_data_do_not_make_a_strongly_convex_problem_unbounded():
    reduction = dopt.solve(-np.eye(3), [0, 0, 0], [-1e9, -1e6, 1e6], {"l": 3}, P=np.eye(3))
    assert_close([reduction.x, reduction.jvp(dc=[1, 1, 1]).x], [np.array([1e9, 1e6, 0]), np.array([-1, -1, 0])])


@pytest.mark.parametrize("seed", SEEDS)
def test_polish_reaches_the_vertex_of_a_tiny_linear_program(seed):
    rng = np.random.default_rng(seed)
    F, g = rng.normal(size=(30, 8)), 1e-9 * rng.normal(size=30)
    A = np.block([[F, -np.eye(30)], [-F, -np.eye(30)]])  # minimize ‖Fx − g‖₁
    reduction = dopt.solve(A, np.r_[g, -g], np.r_[np.zeros(8), np.ones(30)], {"l": 60})
    fitted, dg = np.argsort(abs(F @ reduction.x[:8] - g))[:8], rng.normal(size=30)
    assert_close([reduction.jvp(db=np.r_[dg, -dg]).x[:8]], [np.linalg.solve(F[fitted], dg[fitted])])


@pytest.mark.parametrize("power", [1.5, 3])
def test_polish_reaches_power_cones_with_a_residual_near_zero(power):
    # minimize Σtᵢ with tᵢ ≥ |Fx − g|ᵢ^power, that is with (tᵢ, 1, (Fx − g)ᵢ) in a power cone.
    for seed in range(20):
        rng = np.random.default_rng(seed)
        F, g, dg = rng.normal(size=(30, 8)), rng.normal(size=30), rng.normal(size=30)
        A, b, db = np.zeros((90, 38)), np.zeros(90), np.zeros(90)
        A[0::3, 8:], A[2::3, :8], b[1::3], b[2::3], db[2::3] = -np.eye(30), -F, 1, -g, -dg
        reduction = dopt.solve(A, b, np.r_[np.zeros(8), np.ones(30)], {"p": [1 / power] * 30})
        weighted = F.T * abs(F @ reduction.x[:8] - g) ** (power - 2)
        assert reduction.report.kkt_residual < 1e-11
        assert_close([reduction.jvp(db=db).x[:8]], [np.linalg.solve(weighted @ F, weighted @ dg)], 1e-6)
