"""Small problems with known derivatives, each of a kind that is easy to get wrong."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from planted import assert_close, pack, plant, psd_jacobian

import dopt
from dopt import _forward
from dopt._pattern import Pattern
from dopt._structure import Data, Structure

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")


@pytest.fixture(params=["clarabel", "scs"])
def solver(request):
    return request.param


def dx_dc(reduction):
    return reduction.vjp(np.eye(len(reduction.x)), wrt="c").c


def test_psd_packing(solver):
    rng = np.random.default_rng(0)
    blocks = [pack(M + M.T) for M in (rng.normal(size=(3, 3)), rng.normal(size=(5, 5)))]
    reduction = dopt.solve(
        -sp.eye(21), np.zeros(21), -np.concatenate(blocks), {"s": [3, 5]}, P=sp.eye(21), solver=solver
    )
    assert_allclose(-dx_dc(reduction), sp.block_diag([psd_jacobian(v) for v in blocks]).toarray(), atol=1e-9)


def test_sign_of_the_dual(solver):
    reduction = dopt.solve([[1, 1]], [1], [0, 0], {"z": 1}, P=np.eye(2), solver=solver)
    assert_allclose(reduction.vjp(np.eye(2)).A[:, 0], [[0, -0.5], [-0.5, 0]], atol=1e-10)


def test_ill_conditioning():
    n, rng = 200, np.random.default_rng(0)
    D, q = np.repeat([1.0, 100.0], n // 2), np.concatenate([5 * rng.normal(size=n), np.zeros(n)])
    eye = sp.eye(n)  # the variables are x and t ≥ |x|
    A = sp.bmat([[eye, None], [-eye, None], [eye, -eye], [-eye, -eye], [None, np.ones((1, n))]])
    b = np.concatenate([np.full(2 * n, 0.1), np.zeros(2 * n), [10]])

    def solve(c):
        return dopt.solve(A, b, c, {"l": len(b)}, P=sp.diags(np.concatenate([D, np.zeros(n)])))

    u, w, dq = (np.concatenate([rng.normal(size=n), np.zeros(n)]) for _ in range(3))
    reduction = solve(q)
    gu, gw, both = (reduction.vjp(seed, wrt="c").c for seed in (u, w, u + w))
    assert_close([gu + gw], [both], 1e-10)
    assert gu @ dq == pytest.approx(u @ (solve(q + 1e-6 * dq).x - solve(q - 1e-6 * dq).x) / 2e-6, rel=1e-6)


def test_tiny_seed():
    problem = plant()
    seed = problem.seed()
    assert_close(problem.reduce().vjp(*(1e-12 * part for part in seed)), [1e-12 * g for g in problem.vjp(*seed)])


def test_linear_program(solver):
    simplex = np.vstack([np.ones(3), -np.eye(3)]), [1, 0, 0, 0], [-0.1, -0.2, 0.1], {"z": 1, "l": 3}
    assert_allclose(dx_dc(dopt.solve(*simplex, solver=solver)), 0, atol=1e-10)
    smoothed = dopt.solve(*simplex, P=np.eye(3), solver=solver)
    assert_allclose(smoothed.x, np.array([11, 14, 5]) / 30)
    assert_allclose(-dx_dc(smoothed), np.eye(3) - 1 / 3, atol=1e-10)


def test_empty_rows(solver):
    reduction = dopt.solve(np.zeros((2, 1)), [0, 0], [0.7], {"z": 1, "l": 1}, P=[[1]], solver=solver)
    assert_allclose(dx_dc(reduction), [[-1]])
    assert reduction.report.primal_unique is True
    assert reduction.report.dual_unique is False


def test_unused_variable(solver):
    reduction = dopt.solve([[1, 1, 0]], [-1], [1, 1, 0], {"l": 1}, P=[[4, 1, 0], [1, 2, 0], [0, 0, 0]], solver=solver)
    assert_allclose(reduction.jvp(db=[1]).x, [0.25, 0.75, 0], atol=1e-9)
    assert reduction.report.primal_unique is False


def test_infinite_bound(solver):
    A, b = [[-1, 2], [-2, -1], [-1, 0], [1, 0], [0, -1], [0, 1]], [6, -2, 0, 20, 0, np.inf]
    solved = dopt.solve(A, b, [1.5, -2], {"l": 6}, P=[[8, 2], [2, 10]], solver=solver)
    again = dopt.reduce(A, b, [1.5, -2], {"l": 6}, solved.x, solved.y, solved.s, P=[[8, 2], [2, 10]])
    for reduction in (solved, again):
        assert_allclose(reduction.x, [0.7625, 0.475])
        assert_allclose(dx_dc(reduction), -np.array([[1, -2], [-2, 4]]) / 40)
        results = [
            *reduction.vjp([1, 1], np.ones(6), np.ones(6)),
            *reduction.jvp(db=np.ones(6)),
            *reduction.value_gradient(),
        ]
        assert all(np.isfinite(part).all() for part in [*results, reduction.y, reduction.value])


def test_no_constraints(solver):
    assert_allclose(dx_dc(dopt.solve(np.zeros((0, 1)), [], [1], {}, P=[[5]], solver=solver)), [[-0.2]])


def test_one_bad_batch_item(solver):
    structure = Structure(Pattern((2, 1)), {"l": 2}, Pattern((1, 1)))
    data = Data(np.array([-1, 1]), np.array([[-1, 2], [-2, 1]]), np.zeros(1), np.array([2]))
    with pytest.raises(dopt.SolverError, match="item 1: the problem is infeasible"):
        _forward.solve(structure, data, solver=solver)
    batch = _forward.solve(structure, data, solver=solver, keep_going=True)
    assert {i: error.status for i, error in batch.errors.items()} == {1: "infeasible"}
    assert_allclose(batch.solution.x, [[1], [np.nan]])
    assert_allclose(batch.vjp(np.ones((2, 1)), want="b").parts[1], [[-1, 0], [0, 0]], atol=1e-10)


def test_duals_as_outputs(solver):
    reduction = dopt.solve([[-1]], [-0.6], [0], {"l": 1}, P=[[1]], solver=solver)
    assert_allclose([reduction.y, -reduction.vjp(dy=[1]).b], [[0.6], [1]])


def test_quadratic_as_a_parameter(solver):
    Q, q, dQ, dq = np.array([[3.0, 1], [1, 2]]), [1, -1], np.array([[1, 0.5], [0.5, -1]]), [0.2, 0.3]
    reduction = dopt.solve(np.zeros((0, 2)), [], q, {}, P=Q, solver=solver)
    assert_allclose(reduction.jvp(dc=dq, dP=dQ).x, -np.linalg.solve(Q, dQ @ reduction.x + dq))


def test_stored_zero_gets_its_gradient(solver):
    A = sp.csc_array(([1.0, 0.0], [0, 0], [0, 1, 2]), shape=(1, 2))
    gradient = dopt.solve(A, [1], [0, 0], {"z": 1}, P=np.eye(2), solver=solver).vjp([0, 1]).A
    assert_allclose(gradient.data, [0, 1], atol=1e-10)


def test_float32_is_computed_in_float64():
    problem = plant()
    single = {name: getattr(problem, name).astype(np.float32) for name in "AbcP"}
    narrow, wide = problem.solve(**single), problem.solve(**{name: part.astype(float) for name, part in single.items()})

    def results(r):
        return [r.x, r.y, r.s, *r.jvp(*problem.direction()), *r.vjp(*problem.seed()), *r.value_gradient()]

    for got, want in zip(results(narrow), results(wide), strict=True):
        assert got.dtype == np.float32
        assert np.array_equal(got, want.astype(np.float32))
