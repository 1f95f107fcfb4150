"""What CVXPY can state: attributes, duals, geometric programs and ordinary atoms."""

import warnings

import cvxpy as cp
import models
import numpy as np
import pytest
import scipy.sparse as sp
from frameworks import Torch, close, noise
from hypothesis import given, settings
from hypothesis import strategies as st

import dopt

PATTERN = ([0, 1, 2, 2], [1, 0, 0, 2])
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def by_cvxpy(problem, outputs, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(**TIGHT, **options)
        values = [output.value for output in outputs]
    return [value.toarray() if sp.issparse(value) else value for value in values]


def agrees_with_cvxpy(fw, problem, values, outputs, gp=False):
    """The layer is built before the parameters have values, so it cannot have frozen them."""
    layer = fw.CvxpyLayer(problem, list(values), outputs, gp=gp)
    found = fw.call(layer, *values.values())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for parameter, value in values.items():
            parameter.value = value
    for output, ours, theirs in zip(outputs, found, by_cvxpy(problem, outputs, gp=gp), strict=True):
        assert ours.shape == getattr(output, "shape", ())
        close(ours, np.reshape(theirs, ours.shape), 1e-4)
    fw.check(layer, *values.values())


@pytest.mark.parametrize(
    "attributes",
    [
        {"symmetric": True},
        {"PSD": True},
        {"NSD": True},
        {"nonneg": True},
        {"nonpos": True},
        {"diag": True},
        {"sparsity": PATTERN},
        {"bounds": [-0.5, 0.5]},
        {"complex": True},
        {"imag": True},
        {"hermitian": True},
    ],
    ids=lambda attributes: next(iter(attributes)),
)
def test_variable_attributes(fw, attributes):
    X = cp.Variable((3, 3), **attributes)
    M = cp.Parameter((3, 3), complex=X.is_complex())
    value = noise(np.random.default_rng(1), np.zeros((3, 3), complex if X.is_complex() else float))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - M)))
    agrees_with_cvxpy(fw, problem, {M: value}, [X, problem.objective])


SQUARE = np.arange(9.0).reshape(3, 3) / 7 - 0.3


@pytest.mark.parametrize(
    ("attributes", "value"),
    [
        ({"symmetric": True}, SQUARE + SQUARE.T),
        ({"PSD": True}, SQUARE @ SQUARE.T + np.eye(3)),
        ({"nonneg": True}, SQUARE**2),
        ({"diag": True}, np.diag([1.0, -2, 3])),
        ({"sparsity": PATTERN}, sp.coo_array(([1.0, 2, -3, 4], PATTERN)).toarray()),
        ({"complex": True}, SQUARE + 1j * SQUARE.T),
        ({"imag": True}, 1j * SQUARE),
        ({"hermitian": True}, SQUARE + SQUARE.T + 1j * (SQUARE - SQUARE.T)),
    ],
    ids=lambda item: next(iter(item)) if isinstance(item, dict) else "",
)
def test_parameter_attributes(fw, attributes, value):
    M = cp.Parameter((3, 3), **attributes)
    x = cp.Variable(3, complex=M.is_complex())
    problem = cp.Problem(cp.Minimize(cp.sum_squares(M @ x - np.arange(3)) + cp.sum_squares(x)))
    agrees_with_cvxpy(fw, problem, {M: value}, [x])


def test_arrays_of_any_order_keep_their_layout(fw):
    X, M = cp.Variable((2, 3, 4)), cp.Parameter((2, 3, 4))
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(X - M)), [X >= 0]), [M], [X], canon_backend="SCIPY")
    value = np.random.default_rng(0).standard_normal((5, 2, 3, 4))
    close(fw.call(layer, value)[0], np.maximum(value, 0))
    close(fw.vjp(layer, [value], [value])[0], np.maximum(value, 0))


CONSTRAINTS = {
    "equality": lambda X: X[:2] == 1,
    "inequality": lambda X: X[:, :2] <= 0,
    "soc": lambda X: cp.SOC(X[0, 0], X[1]),
    "soc columns": lambda X: cp.SOC(X[0], X[1:]),
    "soc rows": lambda X: cp.SOC(X[:, 0], X[:, 1:], axis=1),
    "psd": lambda X: X >> 0,
    "exp": lambda X: cp.ExpCone(X[0], X[1], X[2]),
    "power": lambda X: cp.PowCone3D(X[0], X[1], X[2], np.array([0.2, 0.5, 0.7])),
    "generalised power": lambda X: cp.PowConeND(X[0] + 1, X[1, 0] + 3, np.array([0.2, 0.3, 0.5])),
}


@pytest.mark.parametrize("kind", CONSTRAINTS)
def test_dual_variables(fw, kind):
    X, M = cp.Variable((3, 3)), cp.Parameter((3, 3))
    constraint = CONSTRAINTS[kind](X)
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(X - M)), [X[2, 2] <= 9, constraint])
    value = np.random.default_rng(3).standard_normal((3, 3))
    agrees_with_cvxpy(fw, problem, {M: value}, [*constraint.dual_variables, X])


def test_complex_dual_variables(fw):
    X, z = cp.Variable((3, 3), hermitian=True), cp.Variable(1, complex=True)
    M = cp.Parameter((3, 3), hermitian=True)
    constraints = [X >> 0, z == M[0, 1]]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - M) + cp.sum_squares(z)), constraints)
    layer = fw.CvxpyLayer(problem, [M], [X, *(c.dual_variables[0] for c in constraints)])
    value = SQUARE + SQUARE.T + 1j * (SQUARE - SQUARE.T) + 0.3 * np.eye(3)
    projection, on_cone, on_equality = fw.call(layer, value)
    close(on_cone, 2 * (projection - value))
    close(on_equality, -2 * value[0, 1])
    fw.check(layer, value)


def test_geometric_program(fw):
    x, y, z = (cp.Variable(pos=True) for _ in range(3))
    a, b, c = cp.Parameter(pos=True), cp.Parameter(pos=True), cp.Parameter(pos=True)
    constraints = [a * (x * y + x * z + y * z) <= b, x >= c * y**c]  # c is a factor and an exponent
    problem = cp.Problem(cp.Minimize(1 / (x * y * z)), constraints)
    outputs = [x, z, problem.objective, constraints[0].dual_variables[0]]
    agrees_with_cvxpy(fw, problem, {c: 0.8, b: 0.1, a: 2.0}, outputs, gp=True)


OBJECTIVES = {
    "norm": lambda x, r: cp.norm(r) + cp.sum_squares(x),
    "lasso": lambda x, r: cp.sum_squares(r) + 3 * cp.norm1(x),
    "abs": lambda x, r: cp.sum(cp.abs(r)),
    "huber": lambda x, r: cp.sum(cp.huber(r, 0.3)),
    "max": lambda x, r: cp.norm(r, "inf"),
    "hinge": lambda x, r: cp.sum(cp.pos(r)) + cp.sum_squares(x),
    "logistic": lambda x, r: cp.sum(cp.logistic(r)) + cp.sum_squares(x),
    "log_sum_exp": lambda x, r: cp.log_sum_exp(r) + cp.sum_squares(x),
    "pnorm": lambda x, r: cp.pnorm(r, 3, approx=False),
    "sum_largest": lambda x, r: cp.sum_largest(r, 2) + cp.sum_squares(x),
    "nuclear": lambda x, r: cp.normNuc(cp.reshape(r, (2, 3), order="F")) + cp.sum_squares(x),
}


@pytest.mark.parametrize("kind", OBJECTIVES)
def test_ordinary_models_are_exact_and_do_not_warn(kind):
    rng = np.random.default_rng(2)
    x, A, b = cp.Variable(3), cp.Parameter((6, 3)), cp.Parameter(6)
    inactive = [cp.norm(x) <= 50, cp.abs(x) <= 40, cp.norm1(x) <= 90, cp.sum_squares(x) <= 900]
    problem = cp.Problem(cp.Minimize(OBJECTIVES[kind](x, A @ x - b)), inactive)
    values = {A: rng.standard_normal((6, 3)), b: rng.standard_normal(6)}
    agrees_with_cvxpy(Torch(), problem, values, [x, problem.objective])


@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_a_degenerate_vertex_does_not_warn_when_only_the_objective_moves(fw, solver):
    w, c = cp.Variable(3), cp.Parameter(3)
    problem = cp.Problem(cp.Maximize(c @ w), [w >= 0, w <= 1, cp.sum(w) == 1])
    layer = fw.CvxpyLayer(problem, [c], [w], solver=solver)
    close(fw.jacobian(lambda c: layer(c)[0], [0.1, 0.2, -0.1]), np.zeros((3, 3)))


def test_a_kink_warns_in_both_modes(fw):
    x, p = cp.Variable(2), cp.Parameter(2)
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [x >= 0]), [p], [x])
    values = np.array([[1.0, -1], [1.0, 0]])
    for derivative in (fw.jvp, fw.vjp):
        with pytest.warns(dopt.DerivativeWarning, match="item 1: .*kink"):
            assert np.isfinite(derivative(layer, [values], [np.ones((2, 2))])[0]).all()


def test_a_kink_away_from_the_outputs_or_the_parameters_does_not_warn(fw):
    x, z, p, q = cp.Variable(), cp.Variable(), cp.Parameter(), cp.Parameter()
    problem = cp.Problem(cp.Minimize((x - p) ** 2 + (z - q) ** 2), [z >= 0])
    fw.check(fw.CvxpyLayer(problem, [p, q], [x]), 1.0, 0.0)
    both = fw.CvxpyLayer(problem, [p, q], [x, z])
    fw.check(lambda p: both(p, 0.0), 1.0)


def test_a_solution_that_is_not_unique_warns(fw):
    w, c = cp.Variable(3, nonneg=True), cp.Parameter(3)
    layer = fw.CvxpyLayer(cp.Problem(cp.Maximize(c @ w), [cp.sum(w) == 1]), [c], [w])
    for derivative in (fw.jvp, fw.vjp):
        with pytest.warns(dopt.DerivativeWarning, match="does not exist"):
            derivative(layer, [np.array([1.0, 1, 0])], [np.array([1.0, 0, 0])])


def test_the_values_gradient_warns_only_where_the_value_has_a_kink(fw):
    w, c, total = cp.Variable(3, nonneg=True), cp.Parameter(3), cp.Parameter()
    problem = cp.Problem(cp.Maximize(c @ w), [cp.sum(w) == total])
    layer, tied = fw.CvxpyLayer(problem, [c, total], [problem.objective]), np.array([2.0, 2, 0])
    close(fw.vjp(lambda total: layer(tied, total), [1.0], [1.0])[0], 2)
    with pytest.warns(dopt.DerivativeWarning, match="does not exist"):
        fw.vjp(layer, [tied, 1.0], [1.0])


def test_a_kink_in_a_hermitian_matrix_warns(fw):
    X, M = cp.Variable((3, 3), hermitian=True), cp.Parameter((3, 3), hermitian=True)
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(X - M)), [X >> 0]), [M], [X])
    singular = SQUARE + SQUARE.T + 1j * (SQUARE - SQUARE.T)
    with pytest.warns(dopt.DerivativeWarning, match="kink"):
        fw.vjp(layer, [singular], [np.eye(3) + 0j])


def test_no_parameter_is_frozen_at_its_value(fw):
    x, p = cp.Variable(), cp.Parameter(pos=True, value=5.0)
    problem = cp.Problem(cp.Minimize((x - 1) ** 2 + p**2))
    layer = fw.CvxpyLayer(problem, [p], [problem.objective])
    p.value = 2.0
    close(fw.call(layer, 2.0)[0], by_cvxpy(problem, [problem.objective])[0], 1e-6)
    fw.check(layer, 2.0)


def test_squared_distances_add_no_variables_to_the_conic_form(fw):
    x, z, p, w = cp.Variable(3), cp.Variable(), cp.Parameter(3), cp.Parameter(nonneg=True)
    terms = 3 * cp.sum_squares(cp.multiply([1, -2, 0.5], x) - 2 * p) + (x[0] - p[1] + 1) ** 2 + z**2
    terms += w * cp.sum_squares(x - 1) + (p @ x) ** 2  # which cannot be substituted
    link = 2 * z == x[1] - p[0]
    problem = cp.Problem(cp.Minimize(terms), [link, x <= 1])
    values = np.array([1.0, 2, -1]), 0.7
    whole = fw.call(fw.CvxpyLayer(problem, [p, w], [x, z, link.dual_variables[0], problem.objective]), *values)
    for count, (outputs, equalities) in enumerate([([x], 4), ([x, z], 5), ([x, z, link.dual_variables[0]], 5)], 1):
        layer = fw.CvxpyLayer(problem, [p, w], outputs)
        for found, expected in zip(fw.call(layer, *values), whole[:count], strict=True):
            close(found, expected)
        assert len(layer.reports[0].cones[0].rows) == equalities
        fw.check(layer, *values)


def test_a_problem_without_parameters(fw):
    x = cp.Variable(2)
    close(fw.call(fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x - 1))), [], [x]))[0], [1, 1], 1e-6)


def test_the_callers_problem_is_left_alone(fw):
    problem, parameters, _ = models.projection()
    dual = problem.constraints[0].dual_variables[0]
    fw.call(fw.CvxpyLayer(problem, parameters, [dual]), *models.projection_values())
    assert all(leaf.value is None for leaf in [*parameters, *problem.variables(), dual])
    assert problem.status is None


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), batched=st.tuples(*[st.booleans()] * 3), size=st.integers(1, 3))
def test_any_mix_of_batched_and_shared_values_acts_item_by_item(seed, batched, size):
    fw = Torch()
    layer = fw.CvxpyLayer(*models.projection())
    whole = models.projection_values(seed, (size,))
    values = [v if own else v[0] for v, own in zip(whole, batched, strict=True)]
    seeds = np.random.default_rng(seed).standard_normal((size, 4) if any(batched) else 4)
    (x,), gradients = fw.call(layer, *values), fw.vjp(layer, values, [seeds])
    assert x.shape == seeds.shape
    singles = []
    for i, (row, row_seed) in enumerate(zip(np.atleast_2d(x), np.atleast_2d(seeds), strict=True)):
        item = [v[i] if own else v for v, own in zip(values, batched, strict=True)]
        close(row, fw.call(layer, *item)[0])
        singles.append(fw.vjp(layer, item, [row_seed]))
    for gradient, parts, own in zip(gradients, zip(*singles, strict=True), batched, strict=True):
        close(gradient, np.array(parts) if own else sum(parts))


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_whole_matrices_as_parameters_give_what_the_conic_layer_gives(fw, solver):
    rng, x = np.random.default_rng(0), cp.Variable(9)
    Q, q, G, E = cp.Parameter((9, 9), PSD=True), cp.Parameter(9), cp.Parameter((7, 9)), cp.Parameter((2, 9))
    fixed = np.eye(9) + 0.1
    objective = cp.quad_form(x, Q) + cp.quad_form(x, fixed) + q @ x
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(objective), [-3 * G @ x <= 1, E @ x == 0]), [Q, q, G, E], [x], solver)
    conic = fw.ConicLayer({"z": 2, "l": 7}, outputs=["x"])

    def stated(Q, q, G, E):
        return conic(fw.xp.concatenate([E, -3 * G], 1), np.repeat([0.0, 1], [2, 7]), q, 2 * (Q + fw.array(fixed)))

    skewed = np.eye(9) + 0.1 * rng.standard_normal((2, 9, 9))
    values = skewed, 5 * rng.standard_normal(9), rng.standard_normal((2, 7, 9)), rng.standard_normal((2, 2, 9))
    seeds = [rng.standard_normal((2, 9))]
    for ours, expected in zip(fw.vjp(layer, values, seeds), fw.vjp(stated, values, seeds), strict=True):
        close(ours, expected)
    fw.check(layer, *values)
