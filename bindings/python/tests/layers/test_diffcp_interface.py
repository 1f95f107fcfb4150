import numpy as np
import pytest
import scipy.sparse as sp
from frameworks import close

from dopt import InputError, diffcp

CONES = {diffcp.ZERO: 1, diffcp.POS: 2, diffcp.SOC: [4]}


def bounded(seed, n=3):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((7, n))
    A[3] = 0  # the second-order cone is then a ball
    return sp.csc_matrix(A), np.array([0, 1, 1, 1, 0, 0, 0.0]), rng.standard_normal(n)


@pytest.mark.parametrize("method", ["SCS", "ECOS", "Clarabel"])
@pytest.mark.parametrize("P", [None, sp.csc_matrix(np.eye(3) + 0.2)], ids=["linear", "quadratic"])
def test_derivative_and_adjoint(method, P):
    A, b, c = bounded(0)
    x, y, s, derivative, adjoint = diffcp.solve_and_derivative(A, b, c, CONES, solve_method=method, P=P, mode="dense")
    close(A @ x + s, b)
    dA, db, dc = bounded(1)
    dP = None if P is None else P @ P
    after, before = (
        diffcp.solve_only(A + t * dA, b + t * db, c + t * dc, CONES, P=None if P is None else P + t * dP)
        for t in (1e-5, -1e-5)
    )
    changes = derivative(dA, db, dc, dP)
    for change, one, other in zip(changes, after, before, strict=True):
        close(change, (one - other) / 2e-5, 1e-6)
    gA, gb, gc, *gP = adjoint(x, y, s, return_dP=P is not None)
    assert isinstance(gA, sp.csc_matrix) and np.array_equal(gA.indices, A.indices)
    total = gA.multiply(dA).sum() + gb @ db + gc @ dc + sum(g.multiply(dP).sum() for g in gP)
    close(total, np.concatenate(changes) @ np.concatenate([x, y, s]))


def test_a_batch_of_mixed_sizes_equals_its_items():
    problems, directions = ([bounded(seed + k, n) for seed, n in enumerate([3, 2, 3])] for k in (0, 5))
    starts = [None, diffcp.solve_only(*problems[1], CONES), None]
    *points, derivative, adjoint = diffcp.solve_and_derivative_batch(
        *zip(*problems, strict=True), [CONES] * 3, n_jobs_forward=1, warm_starts=starts, eps=1e-8
    )
    changes, gradients = derivative(*zip(*directions, strict=True)), adjoint(*points)
    for i, data in enumerate(problems):
        *point, one_derivative, one_adjoint = diffcp.solve_and_derivative(*data, CONES)
        singles = *point, *one_derivative(*directions[i]), *one_adjoint(*point)
        for batch, single in zip((*points, *changes, *gradients), singles, strict=True):
            assert abs(batch[i] - single).max() < 1e-8


def test_errors_name_the_item_and_the_argument():
    A, c, cones = sp.csc_matrix([[1.0], [-1.0]]), np.ones(1), {"f": 0, "l": 2}
    with pytest.raises(diffcp.SolverError, match="item 1.*infeasible"):
        diffcp.solve_only_batch([A, A], [np.ones(2), -np.ones(2)], [c, c], [cones, cones])
    with pytest.raises(InputError, match="bs has 1 items"):
        diffcp.solve_only_batch([A, A], [np.ones(2)], [c, c], [cones, cones])
    with pytest.raises(InputError, match="mode"):
        diffcp.solve_and_derivative(A, np.ones(2), c, cones, mode="qr")


def test_each_direction_in_P_of_a_batch_may_be_another_triangle():
    # x = −P⁻¹c, so dx = −dP·x at P = I. The bound is slack.
    A, P, upper = sp.csc_matrix([[1.0, 0]]), sp.eye(2, format="csc"), sp.csc_matrix([[0, 1.0], [0, 0]])
    data = [A] * 3, [np.array([9.0])] * 3, [np.array([-1.0, -2])] * 3, [{"l": 1}] * 3
    derivative = diffcp.solve_and_derivative_batch(*data, Ps=[P] * 3)[3]
    changes = derivative([None] * 3, [np.zeros(1)] * 3, [np.zeros(2)] * 3, [upper, upper.T, upper + upper.T])[0]
    np.testing.assert_allclose(changes, [[-2, -1]] * 3, atol=1e-9)


def test_a_problem_without_a_solution_need_not_raise():
    A, c, cones = sp.csc_matrix([[-1.0], [1.0]]), np.ones(1), {"l": 2}
    x, y, s, derivative, adjoint = diffcp.solve_and_derivative(A, [-2, 1], c, cones, raise_on_error=False)
    assert derivative is adjoint is None and np.isnan([*x, *s]).all()
    assert y[0] > 0 and np.isclose(y[0], y[1])  # the certificate
    xs, *_ = diffcp.solve_only_batch([A, A], [[-2, 1], [-2, 3]], [c, c], [cones, cones], raise_on_error=False)
    close(xs, [[np.nan], [2]])
    with pytest.raises(diffcp.SolverError):
        diffcp.solve_only(A, [-2, 1], c, cones, raise_on_error=True)


def test_projections_make_a_problem_whose_solution_is_known():
    rng, sizes = np.random.default_rng(0), {"s": [3, 2], "z": 2, "ep": 2, "l": 3, "q": [3, 4], "ed": 1}
    listed, v, x = diffcp.cones.parse_cone_dict(sizes), rng.standard_normal(30), rng.standard_normal(4)
    s, y, A = diffcp.cones.pi(v, listed), diffcp.cones.pi(-v, listed, dual=True), rng.standard_normal((30, 4))
    close([*(s - y), s @ y], [*v, 0])
    close(diffcp.solve_only(A, A @ x + s, -A.T @ y, sizes, solve_method="dopt")[0], x, 1e-7)


def test_the_packing_of_symmetric_matrices():
    matrix, root = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]]), 2**0.5
    close(diffcp.cones.vec_symm(matrix), [1, 2 * root, 3 * root, 4, 5 * root, 6])
    close(diffcp.cones.unvec_symm(diffcp.cones.vec_symm(matrix), 3), matrix)
    assert [diffcp.cones.psd_dim(diffcp.cones.vec_psd_dim(order)) for order in range(9)] == list(range(9))


def test_data_from_cvxpy():
    A, b, c, cones = diffcp.utils.least_squares_eq_scs_data(6, 3)
    x, _, _, derivative, _ = diffcp.solve_and_derivative(A, b, c, cones)
    dA = diffcp.utils.get_random_like(A, lambda count: 1e-7 * np.random.default_rng(0).standard_normal(count))
    close(1e7 * (diffcp.solve_only(A + dA, b, c, cones)[0] - x), 1e7 * derivative(dA, 0 * b, 0 * c)[0], 1e-5)
