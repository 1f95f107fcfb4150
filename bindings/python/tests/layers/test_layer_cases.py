"""Small problems with known derivatives, of the kinds that libraries get wrong."""

import cvxpy as cp
import models
import numpy as np
import pytest
import scipy.sparse as sp
from frameworks import close

import dopt


def first(layer):
    return lambda *values: layer(*values)[0]


def test_exponential_cone(fw):
    x, weight = cp.Variable(), cp.Parameter(nonneg=True)
    layer = fw.CvxpyLayer(cp.Problem(cp.Maximize(x + weight * (cp.log(1 + x) + cp.log(1 - x)))), [weight], [x])
    close(fw.call(layer, 1.0)[0], 2**0.5 - 1)
    close(fw.jacobian(first(layer), 1.0), 0.5**0.5 - 1)


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS", "ECOS"])
def test_softmax_with_each_solver(fw, solver):
    p = np.array([0.3, -1.0, 0.8, 0.1])
    x = np.exp(p) / np.exp(p).sum()
    layer = fw.CvxpyLayer(*models.softmax(), solver=solver)
    close(fw.call(layer, p)[0], x)
    close(fw.jacobian(first(layer), p), np.diag(x) - np.outer(x, x))


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_power_cone(fw, solver):
    u, t, b = cp.Variable(2), cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Maximize(t), [cp.PowCone3D(u[0], u[1], t, 0.3), cp.sum(u) <= b])
    close(fw.jacobian(first(fw.CvxpyLayer(problem, [b], [u], solver=solver)), 2.0), [0.3, 0.7])


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS", "CVXOPT"])
def test_psd_packing(fw, solver):
    rng = np.random.default_rng(0)
    Xs, Ms = [cp.Variable((n, n), PSD=True) for n in (3, 5)], [cp.Parameter((n, n), symmetric=True) for n in (3, 5)]
    problem = cp.Problem(cp.Minimize(sum(cp.sum_squares(X - M) for X, M in zip(Xs, Ms, strict=True))))
    layer = fw.CvxpyLayer(problem, Ms, Xs, solver=solver)
    values, directions = ([models.symmetric(rng, n) for n in (3, 5)] for _ in range(2))
    expected = list(map(models.clipping_derivative, values, directions))
    for derivative in (fw.jvp, fw.vjp):  # the Jacobian is symmetric
        for found, wanted in zip(derivative(layer, values, directions), expected, strict=True):
            close(found, wanted)


def test_sign_of_the_dual(fw):
    x, a = cp.Variable(2), cp.Parameter(2)
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x) / 2), [a @ x == 1]), [a], [x])
    close(fw.jacobian(first(layer), [1.0, 1.0]), [[0, -0.5], [-0.5, 0]])


def test_ill_conditioning(fw):
    rng = np.random.default_rng(0)
    x, q, scales = cp.Variable(200), cp.Parameter(200), np.repeat([1.0, 100.0], 100) * rng.uniform(1, 2, 200)
    problem = cp.Problem(cp.Minimize(scales @ x**2 / 2 + q @ x), [cp.norm(x, "inf") <= 0.1, cp.norm1(x) <= 10])
    layer = fw.CvxpyLayer(problem, [q], [x])
    value, u, w = rng.standard_normal((3, 200))
    fw.check(layer, value)
    (both,), (one,), (other,) = (fw.vjp(layer, [value], [seed]) for seed in (u + w, u, w))
    close(both, one + other, 1e-10)


def test_tiny_seed(fw):
    point, seed = np.array([1.0, 2.0, -2.0]), np.array([1.0, 0.5, 3.0])
    (gradient,) = fw.vjp(fw.CvxpyLayer(*models.ball()), [point], [1e-12 * seed])
    close(1e12 * gradient, models.ball_jacobian(point) @ seed)


def test_linear_program(fw):
    w, c, value = cp.Variable(3, nonneg=True), cp.Parameter(3), [0.1, 0.2, -0.1]
    linear = fw.CvxpyLayer(cp.Problem(cp.Maximize(c @ w), [cp.sum(w) == 1]), [c], [w])
    close(fw.jacobian(first(linear), value), np.zeros((3, 3)))
    curved = fw.CvxpyLayer(cp.Problem(cp.Maximize(c @ w - cp.sum_squares(w) / 2), [cp.sum(w) == 1]), [c], [w])
    close(fw.call(curved, value)[0], np.array([11, 14, 5]) / 30)
    close(fw.jacobian(first(curved), value), np.eye(3) - 1 / 3)


def test_empty_rows(fw):
    x, q = cp.Variable(), cp.Parameter()
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(x**2 / 2 + q * x), [0 * x <= 0, 0 * x == 0]), [q], [x])
    close(fw.jacobian(first(layer), 0.7), -1)
    assert layer.reports[0].dual_unique is False


def test_unused_variable(fw):
    x, h, P = cp.Variable(3), cp.Parameter(), np.array([[4.0, 1], [1, 2]])
    problem = cp.Problem(cp.Minimize(cp.quad_form(x[:2], P) / 2 + x[0] + x[1]), [x[0] + x[1] <= h])
    layer = fw.CvxpyLayer(problem, [h], [x])
    close(fw.jvp(layer, [-1.0], [1.0])[0], [0.25, 0.75, 0])
    close(fw.jacobian(lambda h: layer(h)[0][:2], -1.0), [0.25, 0.75])


@pytest.mark.parametrize("solver", [None, "SCS", "OSQP"])
@pytest.mark.parametrize("as_parameter", [False, True])
def test_infinite_bound(fw, solver, as_parameter):
    x, c, bound, upper = cp.Variable(2), cp.Parameter(2), cp.Parameter(2), np.array([20, np.inf])
    objective = cp.Minimize(cp.quad_form(x, np.array([[8.0, 2], [2, 10]])) / 2 + c @ x)
    constraints = [-x[0] + 2 * x[1] <= 6, 2 * x[0] + x[1] >= 2, x >= 0, x <= (bound if as_parameter else upper)]
    count = 1 + as_parameter
    problem = cp.Problem(objective, constraints)
    layer = fw.CvxpyLayer(problem, [c, bound][:count], [x, objective], solver=solver)
    values = [np.array([1.5, -2]), upper][:count]
    close(fw.call(layer, *values)[0], [0.7625, 0.475])
    close(fw.jacobian(first(layer), *values), -np.array([[1, -2], [-2, 4]]) / 40)
    assert all(np.isfinite(gradient).all() for gradient in fw.vjp(layer, values, [np.ones(2), 1.0]))


@pytest.mark.parametrize("solver", [None, "SCS", "OSQP", "ECOS"])
def test_no_constraints(fw, solver):
    x, q = cp.Variable(), cp.Parameter()
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(2.5 * x**2 + q * x)), [q], [x], solver=solver)
    close(fw.jacobian(first(layer), 1.0), -0.2)


def test_one_bad_batch_item(fw):
    layer, lower, upper = fw.CvxpyLayer(*models.interval()), np.array([1.0, 2.0]), np.array([2.0, 1.0])
    with pytest.raises(dopt.SolverError, match="item 1.*infeasible"):
        fw.call(layer, lower, upper)
    x, status = fw.call(layer, lower, upper, return_status=True)
    close(x, [1, 0])
    assert status.tolist() == [0, -1]

    def rest(lower, upper):
        return layer(lower, upper, return_status=True)[:1]

    on_lower, on_shared = fw.vjp(rest, [lower, 1.5], [np.array([1.0, np.nan])])
    close(on_lower, [1, 0])
    close(on_shared, 0)


def test_duals_as_outputs(fw):
    x, p = cp.Variable(), cp.Parameter()
    bound = x >= p
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(x**2 / 2), [bound]), [p], [bound.dual_variables[0]])
    close(fw.call(layer, 1.5)[0], 1.5)
    close(fw.jacobian(first(layer), 1.5), 1)


def test_quadratic_as_a_parameter(fw):
    rng = np.random.default_rng(0)
    x, Q, q = cp.Variable(3), cp.Parameter((3, 3), PSD=True), cp.Parameter(3)
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.quad_form(x, Q) / 2 + q @ x)), [Q, q], [x])
    matrix, dQ, (vector, dq) = models.symmetric(rng, 3) + 6 * np.eye(3), models.symmetric(rng, 3), rng.random((2, 3))
    solution = -np.linalg.solve(matrix, vector)
    close(fw.jvp(layer, [matrix, vector], [dQ, dq])[0], -np.linalg.solve(matrix, dQ @ solution + dq))
    fw.check(layer, matrix, vector)


def test_complex_data(fw):
    rng = np.random.default_rng(0)
    X, rho = cp.Variable((3, 3), hermitian=True), cp.Parameter((3, 3), hermitian=True)
    problem = cp.Problem(cp.Maximize(cp.real(cp.trace(X @ rho))), [X >> 0, X << np.eye(3)])
    layer = fw.CvxpyLayer(problem, [rho], [problem.objective, X])
    vectors = np.linalg.qr(rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3)))[0]
    value, best = ((vectors * weights) @ vectors.conj().T for weights in ([2, 1, -1], [1, 1, 0]))
    total, found = fw.call(layer, value)
    close(total, 3)
    close(found, best)
    close(fw.vjp(lambda rho: layer(rho)[:1], [value], [1.0])[0], best)
    fw.check(layer, value)


def test_stored_zeros(fw):
    # minimize ½‖x‖² + x₂ subject to x₁ + 0·x₂ ≤ −1, so x = (−1, −1) and y = 1.
    A = sp.csc_array(([1.0, 0.0], [0, 0], [0, 1, 2]), shape=(1, 2))
    layer = fw.ConicLayer({"l": 1})
    jacobian = fw.jacobian(lambda values: layer((A, values), [-1.0], [0.0, 1.0], np.eye(2))[0], A.data)
    close(jacobian, [[1, 1], [0, -1]])


def test_float32_is_computed_in_float64(fw):
    # In float32, 1e4·(1 + 1e-8) would lose the answer.
    x, p = cp.Variable(), cp.Parameter(2)
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize((x - p[0] - p[1] + 1e4) ** 2)), [p], [x])
    value = np.array([1e4, 1e-4], np.float32)
    (solution,), (gradient,) = fw.call(layer, value), fw.vjp(layer, [value], [np.float32(1)])
    assert solution.dtype == gradient.dtype == np.float32
    np.testing.assert_allclose(solution, 1e-4, rtol=1e-6)
    close(gradient, [1, 1], 1e-6)
