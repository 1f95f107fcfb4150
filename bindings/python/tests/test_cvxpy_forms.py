"""What is restated or extracted on the way from a CVXPY problem to its conic form."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

import dopt.cvxpy
from dopt._cvxpy.canonical import canonicalise

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")


def value_and_gradients(objective, constraints, x, parameters):
    solved = dopt.cvxpy.solve(cp.Problem(cp.Minimize(objective), constraints))
    x.gradient = np.arange(1.0, x.size + 1).reshape(x.shape)
    solved.backward()
    return np.concatenate([[solved.value], x.value.ravel(), *(np.ravel(p.gradient) for p in parameters)])


def square(x):
    return cp.bmat([[x[0], x[1]], [x[1], x[2]]])


# A function of x and a parameter q, and its perspective in other atoms.
PERSPECTIVES = {
    "one cone": (lambda x, q: cp.sum_squares(x), lambda x, q, s: cp.quad_over_lin(x, s)),
    "several cones": (lambda x, q: cp.sum(cp.square(x)), lambda x, q, s: cp.quad_over_lin(x, s)),
    "offsets": (lambda x, q: cp.sum_squares(x - 1) + 2, lambda x, q, s: cp.quad_over_lin(x - s, s) + 2 * s),
    "a parameter": (lambda x, q: cp.norm(x - q), lambda x, q, s: cp.norm(x - s * q)),
    "exponential": (lambda x, q: -cp.sum(cp.entr(x)), lambda x, q, s: cp.sum(cp.rel_entr(x, s))),
    "matrix": (
        lambda x, q: cp.lambda_max(square(x) + np.diag([1, 2])),
        lambda x, q, s: cp.lambda_max(square(x) + s * np.diag([1, 2])),
    ),
}


@pytest.mark.parametrize("name", PERSPECTIVES)
def test_a_perspective_equals_its_closed_form(name):
    x, s = cp.Variable(3), cp.Variable(nonneg=True)
    p, q = cp.Parameter(3, value=[3.0, 1, 2]), cp.Parameter(3, value=[0.3, -0.2, 0.1])
    function, closed = PERSPECTIVES[name]
    rest = cp.sum_squares(x - p) + cp.square(s - 2) + q @ x
    got = value_and_gradients(cp.perspective(function(x, q), s) + rest, [], x, [p, q])
    np.testing.assert_allclose(got, value_and_gradients(closed(x, q, s) + rest, [], x, [p, q]), atol=1e-7)


def test_a_concave_perspective_in_a_constraint_keeps_its_dual():
    x, s, p = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter(value=3.0)
    bound = cp.perspective(cp.sqrt(x), s) >= p  # √(xs) ≥ p, so x = s = p and the value is 2p
    solved = dopt.cvxpy.solve(cp.Problem(cp.Minimize(x + s), [bound]))
    solved.backward()
    np.testing.assert_allclose([x.value, s.value, bound.dual_value, p.gradient], [3, 3, 2, 2], rtol=1e-8)


def test_tracking_with_the_reference_and_the_weights_as_parameters():
    x, reference, Q = cp.Variable(2), cp.Parameter(2, value=[1.0, -2]), cp.Parameter((2, 2), PSD=True)
    Q.value, seed = np.array([[2.0, 0.5], [0.5, 1]]), np.array([1.0, 2])
    got = value_and_gradients(cp.quad_form(reference - x, Q) + cp.sum_squares(x), [], x, [reference, Q])
    # (Q + I)x = Qr
    solution, adjoint = np.linalg.solve(Q.value + np.eye(2), np.stack([Q.value @ reference.value, seed], 1)).T
    in_Q = np.outer(adjoint, reference.value - solution)
    expected = [solution, Q.value @ adjoint, ((in_Q + in_Q.T) / 2).ravel()]
    np.testing.assert_allclose(got[1:], np.concatenate(expected), atol=1e-9)


def test_tracking_with_constant_weights_in_the_objective_and_in_a_constraint():
    x, reference, factor = cp.Variable(2), cp.Parameter(2, value=[1.0, -2]), np.array([[2.0, 0.5], [0, 1]])

    def tracking(cost):
        return value_and_gradients(cost(x - reference), [cost(x + reference) <= 1], x, [reference])

    expected = tracking(lambda error: cp.sum_squares(factor @ error))
    np.testing.assert_allclose(tracking(lambda error: cp.quad_form(error, factor.T @ factor)), expected, atol=1e-8)


def test_quadratic_terms_of_every_shape_agree_with_cvxpy():
    rng = np.random.default_rng(0)
    X, p = cp.Variable((3, 2)), cp.Parameter((3, 2), value=rng.normal(size=(3, 2)))
    w, W = cp.Parameter(2, nonneg=True, value=[1.0, 3]), cp.Parameter((3, 2), nonneg=True, value=rng.random((3, 2)))
    Q = cp.Parameter((3, 3), PSD=True, value=np.eye(3) + 1)
    shared = cp.sum_squares(X - 1)
    objective = (
        w @ cp.sum_squares(X + 2, axis=0)
        + cp.sum(cp.multiply(W, cp.square(X)))
        + 3 * cp.quad_form(X[:, 0], Q)
        + cp.quad_form(X[0], np.array([[2.0, 1], [1, 2]]))
        + cp.quad_over_lin(X - p, 4)
        + shared
        + w[0] * shared
        + cp.sum(cp.multiply(p, X))
    )
    problem = cp.Problem(cp.Minimize(objective))
    problem.solve(solver="CLARABEL", ignore_dpp=True)
    expected = problem.value, X.value
    assert dopt.cvxpy.solve(problem).value == pytest.approx(expected[0], rel=1e-8)
    np.testing.assert_allclose(X.value, expected[1], atol=1e-7)


@pytest.mark.parametrize("squares", [cp.sum_squares, lambda r: cp.sum(cp.square(r))], ids=["norm", "entries"])
def test_building_takes_memory_in_proportion_to_the_data(squares):
    n = 300
    x, L, q = cp.Variable(n), cp.Parameter((n, n)), cp.Parameter(n)
    problem = cp.Problem(cp.Minimize(squares(L.T @ x) + q @ x), [x >= 0])
    tracemalloc.start()
    try:
        canonicalise(problem, [L, q], [x])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100 * 8 * n**2  # a dense array of variables × parameters alone takes 300 such units


COSTS = {
    "multiply": lambda C, X: cp.sum(cp.multiply(C, X)),
    "trace": lambda C, X: cp.trace(C.T @ X),
    "vdot": cp.vdot,
    "broadcast": lambda C, X: cp.sum(cp.multiply(C, X)),
}


@pytest.mark.parametrize("kind", COSTS)
def test_a_matrix_of_costs_takes_memory_in_proportion_to_its_entries(kind):
    n = 100
    X, C = cp.Variable((n, n)), cp.Parameter(n if kind == "broadcast" else (n, n))
    tracemalloc.start()
    try:
        program = canonicalise(cp.Problem(cp.Minimize(COSTS[kind](C, X)), [X >= 0]), [C], [X]).program
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 200 * 8 * n**2  # CVXPY's own step takes n² such units
    costs = np.random.default_rng(0).standard_normal(C.shape)
    assert np.array_equal(program.data["c"].apply([costs.reshape(1, -1)])[0], np.broadcast_to(costs, (n, n)).ravel("F"))
