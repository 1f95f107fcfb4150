"""Ordinary inputs that invite a wrong answer, through every interface that can state them. A warning fails a test."""

import contextlib
import warnings

import cvxpy as cp
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from frameworks import Jax, close
from scipy.optimize import linear_sum_assignment
from torch.fx.experimental.proxy_tensor import make_fx
from ways import LAYERS, WAYS

import dopt
from dopt.torch import ConicLayer, CvxpyLayer, NonlinearLayer

pytestmark = pytest.mark.filterwarnings("ignore::dopt.ZeroGradientWarning")


def warns_needlessly(reason):
    """Mark a limit that docs/limits.md states. Any other failure, such as a wrong value, still counts."""
    return pytest.mark.xfail(raises=dopt.DerivativeWarning, strict=False, reason=reason)


def ways(among=WAYS, but=()):
    names = [name for name in among if not name.lower().startswith(but)]
    return pytest.mark.parametrize("way", [among[name] for name in names], ids=names)


def single(*arrays):
    return [np.asarray(array, np.float32) for array in arrays]


def seed_for(x):
    return np.cos(np.arange(1.0, len(x) + 1))


def simplex(n, dtype=float):
    return np.vstack([np.ones(n), -np.eye(n)]).astype(dtype), np.eye(n + 1, dtype=dtype)[0], {"z": 1, "l": n}


def sparsemax(p):
    ordered = np.sort(p.astype(float))[::-1]
    return np.maximum(p - ((np.cumsum(ordered) - 1) / np.arange(1, len(p) + 1)).max(), 0)


def null_projector(rows):
    return np.eye(rows.shape[1]) - np.linalg.pinv(rows) @ rows


# ---- A large entry that does not matter ----

LEAST = np.finfo(np.float32).min
MASKED_SCORES = [
    np.array([0.5, 0.2, -1e3]),
    np.array([0.5, 0.2, LEAST], np.float32),
    np.array([0.5, 0.2, LEAST], float),
    np.array([1.0913, -0.1596, -1e12]),
    np.array([-1e9, 0.3, 0.1], np.float32),
    np.array([0.4, -1e30, 0.1, -1e15, -0.7, 0.35]),
    np.array([LEAST, LEAST, LEAST, LEAST, LEAST, -2.5], np.float32),
]


@ways()
def test_masked_scores_do_not_disturb_the_others(way):
    for p in MASKED_SCORES:
        A, b, cones = simplex(len(p), p.dtype)
        x, gradient = way(A, b, -p, cones, np.eye(len(p), dtype=p.dtype))
        support, seed, tolerance = sparsemax(p) > 0, seed_for(p), 1e-6 if p.dtype == np.float32 else 1e-8
        close(x, sparsemax(p), tolerance)
        close(gradient(seed), -(seed - seed[support].mean()) * support, tolerance)


ASSIGNMENT = np.vstack([np.kron(np.eye(6), np.ones(6)), np.kron(np.ones(6), np.eye(6)), -np.eye(36)])


def assignments(count, big):
    """Yield costs with three tenths of the pairs forbidden, and the best plan, which uses none of those."""
    rng = np.random.default_rng(0)
    while count:
        cost = np.where(rng.random((6, 6)) < 0.3, big, rng.random((6, 6)))
        plan = np.eye(6)[linear_sum_assignment(np.minimum(cost, 100))[1]]
        if np.sum(cost * plan) < 100:
            count -= 1
            yield cost, plan


@ways()
def test_forbidden_pairs_leave_the_best_plan(way):
    # Two ways also differentiate in A and b, where the vertex of an assignment has a kink.
    only_costs = way not in (WAYS["diffcp"], WAYS["cvxpy"])
    for big in 1e6, 1e12, 1e18:
        for cost, plan in assignments(2, big):
            x, gradient = way(ASSIGNMENT, np.repeat([1.0, 0], [12, 36]), cost.ravel(), {"z": 12, "l": 36})
            close(x, plan.ravel())
            with contextlib.nullcontext() if only_costs else pytest.warns(dopt.DerivativeWarning, match="kink"):
                close(gradient(seed_for(x)), 0)


@pytest.mark.parametrize("big", [1e9, 1e12, 1e15])
def test_a_batch_with_forbidden_pairs_has_the_best_plans(fw, big):
    X, C = cp.Variable((6, 6), nonneg=True), cp.Parameter((6, 6))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [cp.sum(X, axis=0) == 1, cp.sum(X, axis=1) == 1])
    costs, plans = zip(*assignments(40, big), strict=True)
    close(fw.call(fw.CvxpyLayer(problem, [C], [X]), costs)[0], plans)


# ---- The rounding of the data's type ----


@ways()
def test_an_equality_stated_twice_in_float32_counts_once(way):
    p = np.array([2.0, 0, 0])
    for row, factor in ([0.1, 0.2, 0.7], 2), ([0.1, 0.2, 0.7], 0.3), ([0.1, 0.2, 0.7], -7), ([1.3, -0.4, 0.9], 1e-3):
        row = np.array(row)
        A, b, c, P = single([row, factor * row], [1, factor], -p, np.eye(3))
        x, gradient = way(A, b, c, {"z": 2}, P)
        close(x, p + row * (1 - row @ p) / (row @ row), 1e-5)
        close(gradient(seed_for(x)), -null_projector(row[None]) @ seed_for(x), 1e-5)


@ways()
def test_rows_that_differ_in_float64_count_twice_beside_a_float32_objective(way):
    A = np.array([[1, 1, 1], [1, 1, 1 + 2.0**-16]])
    x, _ = way(A, np.ones(2), *single([-2, 0, -1]), {"z": 2}, np.eye(3))
    close(x, [1.5, -0.5, 0], 1e-5)


@ways()
def test_a_matrix_that_is_singular_but_for_float32_leaves_x_loose(way):
    rng = np.random.default_rng(0)
    for rank in 2, 2, 2, 1, 4, 5:
        F, inside = rng.normal(size=(6, rank)), rng.uniform(-0.5, 0.5, 6)
        A, b, c, P = single(np.vstack([np.eye(6), -np.eye(6)]), np.ones(12), -F @ F.T @ inside, F @ F.T)
        x, gradient = way(A, b, c, {"l": 12}, P)
        close(F.T @ x, F.T @ inside, 1e-4)
        with pytest.warns(dopt.DerivativeWarning):
            assert np.abs(gradient(seed_for(x))).max() < 1e4


@ways()
def test_a_coarse_objective_excuses_no_constraint(way):
    for dtype, gap in (np.float32, 1e-2), (np.float32, 1e-7), (np.float16, 1e-4):
        with pytest.raises(dopt.SolverError) as caught:
            way(np.array([[-1.0], [1]]), np.array([-1 - gap, 1]), np.array([0.5], dtype), {"l": 2}, np.eye(1))
        assert caught.value.status == "infeasible"


@pytest.mark.parametrize(
    ("dtype", "gap"), [("bfloat16", 0.05), ("bfloat16", 1e-3), ("float16", 1e-3), ("float32", 1e-7)]
)
def test_a_coarse_parameter_excuses_no_constant(fw, dtype, gap):
    x, p = cp.Variable(), cp.Parameter()
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.square(x - p)), [x >= 1 + gap, x <= 1]), [p], [x])
    value = jnp.array(0.5, dtype) if isinstance(fw, Jax) else torch.tensor(0.5, dtype=getattr(torch, dtype))
    assert layer(value, return_status=True)[-1] == -1


# ---- Nearly parallel rows ----


@ways()
def test_a_nearly_parallel_inequality_still_holds_the_solution(way):
    for gap in 1e-3, 1e-6, 1e-7, 1e-8, 1e-9:
        x, gradient = way(
            np.array([[1, 1], [1, 1 + gap]]), np.ones(2), np.array([0.0, -4]), {"z": 1, "l": 1}, np.eye(2)
        )
        close(x, [1, 0], 1e-6)
        close(gradient(np.array([1.0, 0])), 0, 1e-6)


@ways()
def test_a_nearly_parallel_inequality_that_is_slack_holds_nothing(way):
    for gap in 1e-3, 1e-6, 1e-8, 1e-10:
        x, gradient = way(
            np.array([[1, 1], [1, 1 + gap]]), np.ones(2), np.array([-4.0, 0]), {"z": 1, "l": 1}, np.eye(2)
        )
        close(x, [2.5, -1.5])
        close(gradient(np.array([1.0, 0])), [-0.5, 0.5])


# ---- No solution, and no ray ----

RUNAWAYS = {
    "root": lambda x, p: cp.sum(cp.sqrt(x)) - p * x[0],
    "logarithm": lambda x, p: cp.sum(cp.log(x)) - p * x[0],
    "power": lambda x, p: cp.sum(cp.power(x, 0.3, approx=False)) - p * x[0],
    "reciprocal": lambda x, p: -cp.sum(cp.inv_pos(x)) - p * x[0],
    "exponential": lambda x, p: -cp.sum(cp.exp(-x)) - p * x[0],
}


def assert_never_solved(solve):
    """An error will do, and so will a warning that says what is the matter."""
    with pytest.raises((dopt.SolverError, dopt.DerivativeWarning)) as caught:
        solve()
    assert caught.type is not dopt.DerivativeWarning or caught.match("no solution|unbounded|not attained|runs? away")
    assert getattr(caught.value, "status", None) != "infeasible"


@pytest.mark.parametrize("objective", RUNAWAYS)
def test_a_model_whose_point_runs_away_is_not_solved(fw, objective):
    x, p = cp.Variable(2), cp.Parameter()
    problem = cp.Problem(cp.Maximize(RUNAWAYS[objective](x, p)))
    assert_never_solved(lambda: fw.call(fw.CvxpyLayer(problem, [p], [x]), 2.0))
    p.value = 2.0
    assert_never_solved(lambda: dopt.cvxpy.solve(problem))


@ways(but=("cvxpy", "qpth"))
@pytest.mark.parametrize(
    ("cones", "A", "b", "c"),
    [
        ({"p": [0.5]}, [[-1, 0], [0, 0], [0, -1]], [0, 1, 0], [0, -1]),  # maximise √x₁
        ({"q": [3]}, [[-1, 0], [-1, 0], [0, -2]], [1, -1, 0], [0, -1]),  # the same
        ({"q": [3]}, [[-1, -1], [-1, 1], [0, 0]], [0, 0, 2], [0, 1]),  # minimise 1/x₁
        ({"ep": 1}, [[1, 0], [0, 0], [0, -1]], [0, 1, 0], [0, 1]),  # minimise exp(−x₁)
    ],
)
def test_a_conic_problem_whose_point_runs_away_is_not_solved(way, cones, A, b, c):
    assert_never_solved(lambda: way(*(np.array(part, float) for part in (A, b, c)), cones))


# ---- Stiff and indefinite objectives ----


@ways()
def test_a_stiff_penalty_is_not_taken_for_a_ray(way):
    for weight in 1e3, 1e7, 1e9, 1e10:
        P, c = weight * np.array([[1.0, -1], [-1, 1]]) + np.eye(2), np.array([-1.0, -3])
        inverse = np.array([[weight + 1, weight], [weight, weight + 1]]) / (2 * weight + 1)
        for rows in 1, 0:
            x, gradient = way(-np.eye(rows, 2), np.zeros(rows), c, {"l": rows}, P)
            close(x, -inverse @ c, 1e-5)
            close(gradient(np.array([1.0, 0])), -inverse[0], 1e-5)


@ways(but="cvxpy")
def test_an_objective_need_only_be_convex_on_the_equalities(way):
    x, gradient = way(np.array([[1.0, -1]]), np.zeros(1), np.array([-1.0, 0]), {"z": 1}, np.diag([2.0, -1]))
    close(x, [1, 1])
    close(gradient(np.array([1.0, 0])), [-1, -1])
    rng = np.random.default_rng(0)
    for weight in 2, 1e3:
        # The penalty is constant on the equalities, so this is a projection. The last row is slack.
        E, b, c = rng.normal(size=(2, 5)), rng.normal(size=2), rng.normal(size=5)
        A, P = np.vstack([E, np.ones(5)]), np.eye(5) - weight * E.T @ E
        x, gradient = way(A, np.append(b, 100), c, {"z": 2, "l": 1}, P)
        close(x, np.linalg.pinv(E) @ b - null_projector(E) @ c)
        close(gradient(seed_for(x)), -null_projector(E) @ seed_for(x))


@ways(but="cvxpy")
def test_an_objective_that_is_concave_on_the_equalities_is_refused(way):
    with pytest.raises((dopt.InputError, dopt.SolverError), match="convex|semidefinite"):
        way(np.array([[1.0, -1]]), np.zeros(1), np.array([-1.0, 0]), {"z": 1}, np.diag([1.0, -2]))


# ---- A kink where everything vanishes ----


def assert_kink_at_the_apex(way, cones, points):
    for p in map(np.array, points):
        x, gradient = way(-np.eye(len(p)), np.zeros(len(p)), -p, cones, np.eye(len(p)))
        close(x, 0, 1e-9 * max(np.abs(p).max(), 1e-9))
        with pytest.warns(dopt.DerivativeWarning, match="kink"):
            gradient(seed_for(x))


@ways()
def test_a_kink_at_the_apex_of_the_orthant_warns(way):
    assert_kink_at_the_apex(
        way, {"l": 4}, [[0.0, -1, 0, 0], [0.0, 0, 0, 0], [0, -1e-8, -3e-8, -1e-8], [-1e8, 0, -1, 0]]
    )


@ways(but="qpth")
def test_a_kink_at_the_apex_of_the_second_order_cone_warns(way, request):
    if way is WAYS["diffcp"]:
        request.applymarker(warns_needlessly("a point at the apex is called rough"))
    points = [[-5.0, 3, 4], [0.0, 0, 0], [-1.0, 0, 1], [-13 * 2.0**-30, 5 * 2.0**-30, -12 * 2.0**-30], [-5e6, 3e6, 4e6]]
    assert_kink_at_the_apex(way, {"q": [3]}, points)


@ways(but="qpth")
def test_an_apex_without_a_kink_does_not_warn(way):
    for cones, p in ({"l": 3}, [-1e-3, -1, -2]), ({"q": [3]}, [-5.01, 3, 4]), ({"l": 3}, [-1e-9, -2e-9, -1e-9]):
        x, gradient = way(-np.eye(3), np.zeros(3), -np.array(p), cones, np.eye(3))
        close([x, gradient(seed_for(x))], 0, 1e-12)


# ---- Good points ----


@pytest.mark.parametrize("given", [(1, 0), (1, 1e-13), (1, -1e-9), (1 + 1e-12, 1e-17), (1 - 1e-8, 1e-6)], ids=str)
@pytest.mark.parametrize("kind", ["h", "G"])
def test_a_good_point_of_a_nonlinear_program_is_accepted_without_its_multiplier(kind, given):
    layer = NonlinearLayer(lambda z, pull: -pull @ z, **{kind: lambda z, pull: 1 - z @ z})
    pull = torch.tensor([1.0, 0], dtype=torch.float64, requires_grad=True)
    z, y = layer(pull, solution=np.array(given, float))
    close(z.detach(), [1, 0])
    close(y.detach(), 0.5)
    close(torch.autograd.grad(z.sum(), pull)[0], [0, 1])


@pytest.mark.parametrize("order", [4, 10, 12])
def test_the_graphical_lasso_is_solved_and_differentiated_without_a_warning(fw, order):
    S, C, rng = cp.Variable((order, order), PSD=True), cp.Parameter((order, order)), np.random.default_rng(order)
    problem = cp.Problem(cp.Minimize(-cp.log_det(S) + cp.trace(C @ S) + 0.1 * cp.sum(cp.abs(S))))
    layer, covariance = fw.CvxpyLayer(problem, [C], [S]), np.cov(rng.normal(size=(order, 60)))
    (found,) = fw.call(layer, covariance)
    inverse, support = np.linalg.inv(found), np.abs(found) > 1e-7
    close((inverse - covariance)[support], 0.1 * np.sign(found[support]), 1e-7)
    assert np.abs(inverse - covariance).max() < 0.1 + 1e-7
    # On the support, S⁻¹ dS S⁻¹ = −dC, and this map is its own adjoint.
    seed = np.cov(rng.normal(size=(order, 3)))
    (gradient,) = fw.vjp(layer, [covariance], [seed])
    close((inverse @ gradient @ inverse)[support], -seed[support], 1e-6)
    close(gradient[~support], 0, 1e-6)


@pytest.mark.parametrize("smoothing", [1e-1, 1e-3])
@warns_needlessly("some of the most peaked items are called rough or inaccurate")
def test_smoothed_transport_takes_peaked_marginals_in_float32(fw, smoothing):
    X, C, a, b = cp.Variable((5, 5), nonneg=True), cp.Parameter((5, 5)), cp.Parameter(5), cp.Parameter(5)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [cp.sum(X, axis=1) == a, cp.sum(X, axis=0) == b])
    layer, rng = fw.CvxpyLayer(problem, [C, a, b], [X], smoothing=smoothing), np.random.default_rng(0)
    sharpness = np.repeat([1, 5, 10, 20], 6)[:, None]
    costs, scores = single(rng.random((24, 5, 5)), sharpness * rng.normal(size=(2, 24, 5)))
    rows, columns = torch.tensor(scores).softmax(-1).numpy()
    (plans,) = fw.call(layer, costs, rows, columns)
    close([plans.sum(2), plans.sum(1)], [rows, columns], 1e-6)
    for plan, cost in zip(plans.astype(float), costs, strict=True):
        # At the central point, C − μ/X is a row's price plus a column's. Float32 shows that where X is not tiny.
        i, j = np.nonzero(plan > 1e-4)
        prices, reduced = np.hstack([np.eye(5)[i], np.eye(5)[j]]), cost[i, j] - smoothing / plan[i, j]
        close(null_projector(prices.T) @ reduced / np.abs(reduced).max(), 0, 1e-4)
    assert plans.min() >= 0
    assert np.isfinite(fw.vjp(lambda C: layer(C, fw.array(rows), fw.array(columns)), [costs], [costs])[0]).all()


# ---- Simple bounds ----


@ways(LAYERS)
def test_rows_that_bound_one_entry_hold_exactly(way):
    (A, b, cones), rng = simplex(8), np.random.default_rng(0)
    for P in [np.eye(8), np.cov(rng.normal(size=(8, 20))), np.cov(rng.normal(size=(8, 4))), None] * 2:
        x, _ = way(A, b, rng.normal(size=8), cones, P)
        assert 0 <= x.min() < 1e-12


@pytest.mark.parametrize("objective", [cp.sum_squares, cp.norm])
@pytest.mark.parametrize("stated", ["nonneg", "bounds", "constraints"])
def test_the_bounds_of_a_variable_hold_exactly(fw, stated, objective):
    attributes = {"nonneg": {"nonneg": True}, "bounds": {"bounds": [0, 0.75]}, "constraints": {}}
    x, p = cp.Variable(8, **attributes[stated]), cp.Parameter(8)
    constraints = [cp.sum(x) == 1] + [x >= 0, x <= 0.75] * (stated == "constraints")
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(objective(x - p)), constraints), [p], [x])
    for dtype in np.float32, np.float64:
        (found,) = fw.call(layer, np.random.default_rng(0).normal(size=(32, 8)).astype(dtype))
        assert 0 <= found.min() < 1e-12
        assert stated == "nonneg" or found.max() <= 0.75


# ---- Tracing ----


def projection_onto_simplex(kind):
    if kind == "ConicLayer":
        A, b, cones = simplex(3)
        layer = ConicLayer(cones, outputs=["x"])
        return lambda p: layer(torch.tensor(A), torch.tensor(b), -p, torch.eye(3, dtype=p.dtype))[0]
    x, p = cp.Variable(3, nonneg=True), cp.Parameter(3)
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [cp.sum(x) == 1]), [p], [x])
    return lambda p: layer(p)[0]


TRACES = {
    "linearize": (lambda f, at, new: torch.func.linearize(f, at)[1](new), [0.4, -0.4, 0]),
    "make_fx": (lambda f, at, new: make_fx(f)(at)(new), [0.7, 0, 0.3]),
    "make_fx of grad": (lambda f, at, new: make_fx(torch.func.grad(lambda p: f(p)[0]))(at)(new), [0.5, 0, -0.5]),
}


@pytest.mark.filterwarnings("ignore:Attempted to insert a get_attr")
def test_linearize_may_trace_with_any_uninitialised_tangent(monkeypatch):
    monkeypatch.setattr(
        torch.Tensor, "new_empty", lambda tensor, size, **options: tensor.new_full(size, 1e200, **options)
    )
    run, expected = TRACES["linearize"]
    at, new = torch.tensor([[0.5, 0.2, -1], [0.6, -0.2, 0.2]], dtype=torch.float64)
    close(run(projection_onto_simplex("ConicLayer"), at, new), expected)


@pytest.mark.parametrize("trace", TRACES)
@pytest.mark.parametrize("kind", ["CvxpyLayer", "ConicLayer"])
def test_a_traced_layer_is_not_frozen_at_the_traced_point(kind, trace):
    run, expected = TRACES[trace]
    at, new = torch.tensor([[0.5, 0.2, -1], [0.6, -0.2, 0.2]], dtype=torch.float64)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Attempted to insert a get_attr")
            found = run(projection_onto_simplex(kind), at, new)
    except (NotImplementedError, RuntimeError) as error:
        assert "dopt" in str(error).lower() or "layer" in str(error).lower()
    else:
        close(found, expected)
