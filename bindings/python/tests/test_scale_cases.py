"""Problems whose parts have very different sizes, and kinks beside false alarms. An unexpected warning fails."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq, linprog, lsq_linear

import dopt
import dopt.cvxpy

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")


@pytest.fixture(params=["solve", "layer"])
def solve(request):
    """A function from a problem to its x, and a function from a seed to the gradient in p.

    The layer's conic form is the smaller one. Selecting with `-k "not layer"` keeps PyTorch out.
    """

    def plainly(objective, constraints, x, p, solver=None):
        problem = cp.Problem(cp.Minimize(objective), constraints)
        solved = dopt.cvxpy.solve(problem, solver)

        def gradient(seed):
            for variable in problem.variables():
                variable.gradient = np.broadcast_to(seed, x.shape) if variable is x else 0.0
            solved.backward()
            return p.gradient

        return x.value, gradient

    def by_layer(objective, constraints, x, p, solver=None):
        import torch

        problem = cp.Problem(cp.Minimize(objective), constraints)
        parameters = [p, *(other for other in problem.parameters() if other is not p)]
        values = [torch.tensor(other.value, requires_grad=other is p) for other in parameters]
        (found,) = dopt.torch.CvxpyLayer(problem, parameters, [x], solver)(*values)

        def gradient(seed):
            cotangent = torch.tensor(np.broadcast_to(seed, x.shape).copy()).to(found.dtype)
            return torch.autograd.grad(found, values[0], cotangent, retain_graph=True)[0].resolve_conj().numpy()

        return found.detach().numpy(), gradient

    return plainly if request.param == "solve" else by_layer


def parameter(value, **attributes):
    return cp.Parameter(np.shape(value), value=np.asarray(value) * 1.0, **attributes)


def nearest(solve, point, constraints, solver=None):
    x, p = cp.Variable(np.shape(point)), parameter(point)
    return solve(cp.sum_squares(x - p), constraints(x), x, p, solver)


def close(found, expected, atol=0.0, rtol=1e-7):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol)


# ---- Parts of different sizes ----


@pytest.mark.parametrize(
    ("point", "constraint", "solution", "slope"),
    [
        (5e-4, lambda x: cp.inv_pos(x) <= 1e3, 1e-3, 0),
        (5e3, lambda x: cp.inv_pos(x) <= 1e-4, 1e4, 0),
        (200, lambda x: cp.power(x, 4) <= 1e8, 100, 0),
        (500, lambda x: cp.power(x, 4) <= 1e12, 500, 1),
    ],
    ids=["small inverse", "large inverse", "active power", "slack power"],
)
def test_a_bound_in_a_lopsided_cone(solve, point, constraint, solution, slope):
    x, gradient = nearest(solve, point, lambda x: [constraint(x)])
    close(x, solution)
    close(gradient(1.0), slope, 1e-7)


def test_a_tiny_bound_on_squares(solve):
    x, gradient = nearest(solve, [1e-4, 2e-4], lambda x: [cp.square(x) <= 1.5e-4**2])
    close(x, [1e-4, 1.5e-4])
    close(gradient(1.0), [1, 0], 1e-7)


@pytest.mark.parametrize("t", [1e-12, 1e-9, 1, 1e9, 1e12])
def test_a_simplex_of_any_size(solve, t):
    x, gradient = nearest(solve, [t, 0.6 * t], lambda x: [x >= 0, cp.sum(x) <= t])
    close(x, [0.7 * t, 0.3 * t])
    close(gradient([1.0, 0]), [0.5, -0.5])


def gaussian_least_squares():
    rng = np.random.default_rng(0)
    return 1e7 * rng.standard_normal((50, 5)), 1e7 * rng.standard_normal(50)


@pytest.mark.parametrize(
    ("A", "b"),
    [(1e6 * np.array([[-1, 4], [5, -2], [-4, 1]]), 1e6 * np.array([2, 3, 2])), gaussian_least_squares()],
    ids=["three by two", "gaussian"],
)
def test_least_squares_with_large_entries(solve, A, b):
    x, p, size = cp.Variable(A.shape[1]), parameter(b), np.abs(A).max()
    found, gradient = solve(cp.sum_squares(A @ x - p), [x >= 0], x, p)
    expected = lsq_linear(A / size, b / size, (0, np.inf), method="bvls").x
    close(found, expected, 1e-9)
    jacobian = np.linalg.pinv(A * (expected > 0))
    close(size * np.array([gradient(seed) for seed in np.eye(x.size)]), size * jacobian, 1e-8)


def control(solve, F, G, start, steps):
    x, u, p = cp.Variable((steps + 1, len(F))), cp.Variable((steps, G.shape[1])), parameter(start)
    constraints = [x[0] == p, x[1:] == x[:-1] @ F.T + u @ G.T, cp.abs(u) <= 1]
    return solve(cp.sum_squares(x) + cp.sum_squares(u), constraints, u, p)


def test_control_that_cannot_hold_an_unstable_system(solve):
    u, gradient = control(solve, np.array([[3.0]]), np.eye(1), [1.5], 15)
    close(u, -1)
    close(gradient(1.0), 0, 1e-7)


def test_control_of_a_random_unstable_system(solve):
    rng = np.random.default_rng(24)
    F, G, start = rng.standard_normal((4, 4)), rng.standard_normal((4, 2)), rng.standard_normal(4)
    _, gradient = control(solve, F, G, start, 20)
    close(gradient(1.0), [-4.62686, 0.82406, 0.18823, -1.94239], 2e-5)  # by bounded least squares


def test_a_redundant_bound_beside_a_logarithm(solve):
    w, b = cp.Variable(5), parameter([1e-7, 0.1, 0.2, 0.3, 0.4], nonneg=True)
    found, gradient = solve(cp.sum_squares(w) / 2 - b @ cp.log(w), [cp.sum(w) == 1, w >= 0], w, b)

    def root(multiplier):  # of w − b/w + multiplier = 0
        return 2 * b.value / (multiplier + np.sqrt(multiplier**2 + 4 * b.value))

    expected = root(brentq(lambda multiplier: root(multiplier).sum() - 1, 0, 10, xtol=1e-15))
    close(found, expected, rtol=1e-6)
    h = 1 / (1 + b.value / expected**2)
    row = (np.diag(h) - np.outer(h, h) / h.sum())[0] / expected
    close(row[0], 1.3976, 1e-4)
    close(gradient(np.eye(5)[0]), row, 1e-6)


def transport(X, sources, sinks):
    return [X >= 0, cp.sum(X, axis=1) == sources, cp.sum(X, axis=0) == sinks]


@pytest.mark.parametrize("seed", range(20))
def test_transport_with_forbidden_pairs(solve, seed):
    rng = np.random.default_rng(seed)
    costs, forbidden = rng.uniform(size=(10, 10)), rng.uniform(size=(10, 10)) < 0.2
    sources, sinks = rng.dirichlet(np.full(10, 5.0), 2)
    sums = np.vstack([np.kron(np.eye(10), np.ones(10)), np.kron(np.ones(10), np.eye(10))])
    bounds = [(0, 0 if closed else None) for closed in forbidden.ravel()]
    plan = linprog(costs.ravel(), A_eq=sums, b_eq=np.append(sources, sinks), bounds=bounds).x
    X, C = cp.Variable((10, 10)), parameter(np.where(forbidden, 1e9, costs))
    found, gradient = solve(cp.sum(cp.multiply(C, X)), transport(X, sources, sinks), X, C)
    close(found.ravel(), plan, 1e-8)
    close(gradient(costs), 0, 1e-7)


def test_a_layer_solves_float32_transport_whose_sums_differ_by_rounding():
    import torch

    X, sources, sinks = cp.Variable((3, 3)), cp.Parameter(3), cp.Parameter(3)
    costs = np.array([[0, 1, 4], [2.5, 0, 1], [1.5, 3, 0]])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(costs, X))), transport(X, sources, sinks))
    layer = dopt.torch.CvxpyLayer(problem, [sources, sinks], [X])
    (plan,) = layer(torch.tensor([0.7, 0.2, 0.1]), torch.full((3,), 1 / 3))
    close(plan, np.array([[10, 10, 1], [0, 0, 6], [0, 0, 3]]) / 30, 1e-6)

    given, taken = torch.randn(2, 40, 3, generator=torch.Generator().manual_seed(0)).softmax(-1)
    (plans,) = layer(given, taken)
    close(plans.sum(2), given, 1e-6)
    close(plans.sum(1), taken, 1e-6)


@pytest.mark.parametrize("t", [1e-12, 1e-7, 1e-3, 1, 1e7])
def test_a_wrong_point_is_refused_at_any_size(t):
    with pytest.raises(dopt.InputError):
        dopt.reduce(-np.eye(2), [0, 0], [-2 * t, 2 * t], {"l": 2}, x=[0, t], y=[0, 0], P=2 * np.eye(2))


def test_a_far_point_of_an_unbounded_problem_is_refused():
    with pytest.raises(dopt.InputError):
        dopt.reduce([[1.0, 1], [1, -1]], [1, 1], [1, 0], {"l": 2}, x=[-1e6, 0], y=[0, 0], P=np.diag([0.0, 1]))


def test_an_indefinite_objective_is_named():
    with pytest.raises((dopt.InputError, dopt.SolverError), match="P .*(convex|semidefinite)|convex.* P"):
        dopt.solve(np.vstack([np.eye(2), -np.eye(2)]), np.ones(4), [0.1, 0.05], {"l": 4}, P=[[1.0, 2], [2, 1]])


# ---- Kinks and false alarms ----


def test_at_a_kink_the_equalities_of_both_sides_hold(solve):
    supply, demand = cp.Variable(4), parameter(10)  # three generators, and the deficit
    constraints = [supply >= 0, supply[:3] <= [10, 20, 30], cp.sum(supply) == demand]
    found, gradient = solve(np.array([1, 3, 5, 10]) @ supply, constraints, supply, demand)
    close(found, [10, 0, 0, 0], 1e-8)
    with pytest.warns(dopt.DerivativeWarning, match="kink"):
        slopes = np.array([gradient(seed) for seed in np.eye(4)])
    close([slopes.sum(), slopes[2], slopes[3]], [1, 0, 0], 1e-8)
    assert slopes.min() > -1e-8


@pytest.mark.parametrize("seed", range(3))
def test_entropic_transport_with_a_redundant_bound(solve, seed):
    scores, seeds = np.random.default_rng(seed).standard_normal((2, 8, 8))
    X, S = cp.Variable((8, 8)), parameter(scores)
    found, gradient = solve(-cp.sum(cp.multiply(S, X)) - 0.1 * cp.sum(cp.entr(X)), transport(X, 1, 1), X, S)
    close([found.sum(0), found.sum(1)], 1)
    # At the optimum, 0.1·log X − S is a row term plus a column term. So dX = X∘(dS − row − column)/0.1.
    sums = np.vstack([np.kron(np.eye(8), np.ones(8)), np.kron(np.ones(8), np.eye(8))])
    x = np.maximum(found.ravel(), 1e-300)

    def without_sums(values):
        return x * (values - sums.T @ np.linalg.lstsq(sums.T * x[:, None] ** 0.5, values * x**0.5, rcond=None)[0])

    close(without_sums(0.1 * np.log(x) - scores.ravel()), 0, 1e-8)
    close(gradient(seeds).ravel(), without_sums(seeds.ravel()) / 0.1, 1e-6)


def test_the_prox_of_a_mixed_norm_through_scs(solve):
    rows, seeds = np.array([[3.0, 4], [0.1, -0.2], [-1, 1], [0.05, 0.3]]), np.arange(8.0).reshape(4, 2)
    X, P = cp.Variable((4, 2)), parameter(rows)
    found, gradient = solve(cp.sum_squares(X - P) / 2 + cp.mixed_norm(X, 2, 1), [], X, P, "SCS")
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    close(found, np.maximum(1 - 1 / norms, 0) * rows, 1e-8)
    along = rows * (rows * seeds).sum(1, keepdims=True) / norms**3
    close(gradient(seeds), (norms > 1) * ((1 - 1 / norms) * seeds + along), 1e-7)


def test_the_prox_of_the_hermitian_von_neumann_entropy(solve):
    point, seed = np.array([[1, 0.3 + 0.4j], [0.3 - 0.4j, 2]]), np.array([[1, 2 - 1j], [2 + 1j, -1]])
    X, P = cp.Variable((2, 2), hermitian=True), parameter(point, complex=True)
    found, gradient = solve(cp.sum_squares(X - P) / 2 - cp.von_neumann_entr(X), [], X, P)

    def prox(matrix):
        values, vectors = np.linalg.eigh(matrix)
        roots = [brentq(lambda x, v=v: x + np.log(x) + 1 - v, 1e-9, 9, xtol=1e-15) for v in values]
        return vectors * roots @ vectors.conj().T

    close(found, prox(point), 1e-8)
    close(gradient(seed), (prox(point + 1e-5 * seed) - prox(point - 1e-5 * seed)) / 2e-5, 1e-7)  # it is self-adjoint


def test_an_inactive_matrix_frac_bound(solve):
    weights = np.array([[2.0, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
    x, gradient = nearest(solve, [0.3, -0.2, 0.5], lambda x: [cp.matrix_frac(x, weights) <= 5])
    close(x, [0.3, -0.2, 0.5])
    close(gradient([1.0, 2, 3]), [1, 2, 3])

    X, P = cp.Variable((3, 3), symmetric=True), parameter(weights)
    found, gradient = solve(cp.sum_squares(X - P), [cp.matrix_frac(np.ones(3), X) <= 50], X, P)
    close(found, weights, 1e-8)
    close(gradient(weights), weights, 1e-7)


@pytest.mark.parametrize("solver", [None, "SCS", "HIGHS", "OSQP"])  # the last three stop on the edge
def test_a_slack_abs_bound_whose_auxiliary_variable_rests_on_its_edge(solve, solver):
    x, gradient = nearest(solve, [0.3, -0.5, 2], lambda x: [cp.abs(x) <= 1], solver)
    close(x, [0.3, -0.5, 1])
    close(gradient([1.0, 2, 3]), [1, 2, 0], 1e-7)


def test_a_safety_filter_with_a_heavy_slack_penalty():
    # minimize ‖u − wish‖² + 1e8·slack² subject to gᵀu ≤ h + slack and slack ≥ 0
    rng, penalty = np.random.default_rng(0), 1e8
    u, slack, wish, g, h = cp.Variable(2), cp.Variable(), cp.Parameter(2), cp.Parameter(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(u - wish) + penalty * slack**2), [g @ u <= h + slack, slack >= 0])
    for _ in range(200):
        wish.value, g.value, h.value = rng.standard_normal(2), rng.standard_normal(2), rng.standard_normal()
        solved = dopt.cvxpy.solve(problem)
        u.gradient, slack.gradient = np.ones(2), 0.0
        solved.backward()
        excess = g.value @ wish.value - h.value
        step = (excess > 0) * g.value / (g.value @ g.value + 1 / penalty)
        close(u.value, wish.value - excess * step, 1e-8)
        close(wish.gradient, 1 - step.sum() * g.value, 1e-6)


def test_a_perspective_is_as_quad_over_lin(solve):
    x, s, p = cp.Variable(3), cp.Variable(nonneg=True), parameter([3, 1, 2])
    rest = cp.sum_squares(x - p) + cp.square(s - 2)
    found, gradient = solve(cp.perspective(cp.sum_squares(x), s) + rest, [], x, p)
    found = found.copy(), gradient([1.0, 2, 3])
    expected, gradient = solve(cp.quad_over_lin(x, s) + rest, [], x, p)
    close(found, (expected, gradient([1.0, 2, 3])))


@pytest.mark.parametrize("price", [1, 2, 3])  # the two ends of the set of multipliers, and its inside
def test_a_kink_is_named_whichever_multipliers_the_solver_gave(price):
    A, b = np.vstack([np.ones(4), -np.eye(4), np.eye(4)[:3]]), [10, 0, 0, 0, 0, 10, 20, 30]
    y = [-price, 0, 3 - price, 5 - price, 10 - price, price - 1, 0, 0]
    reduction = dopt.reduce(A, b, [1, 3, 5, 10], {"z": 1, "l": 7}, x=[10, 0, 0, 0], y=y)
    with pytest.warns(dopt.DerivativeWarning, match="kink"):
        slope = reduction.vjp([1.0, 0, 0, 0]).b[0]
    assert min(abs(slope), abs(slope - 1)) < 1e-9


def test_kinks_whose_effects_cancel_on_the_extreme_sides_are_named(solve):
    x, p = cp.Variable(2), parameter(0)  # the sum of x is |p|
    _, gradient = solve(cp.sum_squares(x - np.array([1, -1]) * p), [x >= 0], x, p)
    with pytest.warns(dopt.DerivativeWarning, match="kink"):
        assert abs(gradient(1.0)) <= 1 + 1e-9


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS"])
def test_a_softmax_with_a_redundant_bound_and_entries_below_rounding(solve, solver):
    x, p, seed = cp.Variable(5, nonneg=True), parameter([0, -1, -20, -45, -70]), np.arange(5.0)
    found, gradient = solve(-p @ x - cp.sum(cp.entr(x)), [cp.sum(x) == 1], x, p, solver)
    expected = np.exp(p.value) / np.exp(p.value).sum()
    close(found, expected, 1e-12)
    close(gradient(seed), expected * (seed - expected @ seed), 1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_a_bound_that_is_repeated_with_rounding_is_a_kink(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(4, 6)), rng.normal(size=6)
    A[2, 1:] = 0
    A[3] = A[2] + 3e-16 * rng.normal(size=6)
    red = dopt.solve(A, A @ x, -x - A.T @ rng.uniform(0.5, 1, 4), {"l": 4}, P=np.eye(6))
    with pytest.warns(dopt.DerivativeWarning, match="kink"):
        red.vjp(rng.normal(size=6))
