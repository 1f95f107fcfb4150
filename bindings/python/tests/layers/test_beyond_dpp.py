"""Problems that are DCP but not DPP."""

import pickle

import cvxpy as cp
import jax
import numpy as np
import pytest
import torch
from cvxpy.transforms.partial_optimize import partial_optimize
from frameworks import Jax, Torch, close, noise
from test_layer_modelling import agrees_with_cvxpy

import dopt
import dopt.cvxpy

RNG = np.random.default_rng(0)


def ridge():
    x, gamma, A, b = cp.Variable(3), cp.Parameter(nonneg=True), cp.Parameter((5, 3)), cp.Parameter(5)
    problem = cp.Problem(cp.Minimize(gamma * cp.sum_squares(A @ x - b) + cp.sum_squares(x)))
    return problem, [gamma, A, b], [x]


def capped():
    x, p, a, b = cp.Variable(3), cp.Parameter(3), cp.Parameter(3, "a", pos=True), cp.Parameter(name="b", pos=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [x <= cp.log(a) / b]), [p, a, b], [x]


def ridge_solution(xp, gamma, A, b):
    return (xp.linalg.solve(gamma * A.T @ A + xp.eye(3), gamma * A.T @ b),)


def capped_solution(xp, p, a, b):
    return (xp.minimum(p, xp.log(a) / b),)


KNOWN = {
    "ridge": (ridge, ridge_solution, [np.array(0.7), RNG.standard_normal((5, 3)), RNG.standard_normal(5)]),
    "capped": (capped, capped_solution, [np.array([1.0, -2, 3]), np.array([2.0, 3, 0.5]), np.array(1.5)]),
}


@pytest.mark.parametrize("way", ["torch", "torch.compile", "jax", "jax.jit"])
@pytest.mark.parametrize("case", KNOWN)
def test_known_answers(case, way):
    (model, solution, values), fw = KNOWN[case], Torch() if "torch" in way else Jax()
    layer, seeds = pickle.loads(pickle.dumps(fw.CvxpyLayer(*model()))), [np.array([1.0, -2, 0.5])]
    if way == "torch.compile":
        torch.compiler.reset()
        layer = torch.compile(layer, fullgraph=True, backend="aot_eager")
    layer = jax.jit(layer) if way == "jax.jit" else layer
    close(fw.call(layer, *values), solution(np, *values))
    expected = fw.vjp(lambda *v: solution(fw.xp, *v), values, seeds)
    for ours, theirs in zip(fw.vjp(layer, values, seeds), expected, strict=True):
        close(ours, theirs)


@pytest.mark.parametrize("case", KNOWN)
def test_known_answers_without_a_framework(case):
    (model, solution, values), rng = KNOWN[case], np.random.default_rng(1)
    problem, parameters, (x,) = model()
    moves, x.gradient = [noise(rng, value) for value in values], np.array([1.0, -2, 0.5])
    for parameter, value, move in zip(parameters, values, moves, strict=True):
        parameter.value, parameter.delta = value, move
    solved = dopt.cvxpy.solve(problem)
    solved.derivative()
    solved.backward()
    close([x.value], solution(np, *values))
    close([x.delta], Torch().jvp(lambda *v: solution(torch, *v), values, moves))
    for parameter, expected in zip(
        parameters, Torch().vjp(lambda *v: solution(torch, *v), values, [x.gradient]), strict=True
    ):
        close(parameter.gradient, expected)


x, X, z = cp.Variable(3), cp.Variable((2, 2)), cp.Variable(3, complex=True)
ROOT = RNG.standard_normal((3, 3))
VALUES = {
    (g := cp.Parameter(pos=True)): 0.7,
    (h := cp.Parameter(pos=True)): 1.3,
    (w := cp.Parameter(3, pos=True)): RNG.uniform(0.5, 2, 3),
    (p := cp.Parameter(3)): np.array([1.5, -2, 0.8]),
    (F := cp.Parameter((3, 3))): RNG.standard_normal((3, 3)),
    (G := cp.Parameter((3, 3))): RNG.standard_normal((3, 3)),
    (Q := cp.Parameter((3, 3), PSD=True)): ROOT @ ROOT.T + np.eye(3),
    (C := cp.Parameter((3, 3), complex=True)): noise(RNG, 1j * ROOT),
}
near = cp.sum_squares(x - p)
PROBLEMS = {
    "weighted norm": (near + g * cp.norm(F @ x - w), []),
    "weighted 1-norm": (near + g * h * cp.norm1(F @ x - w), []),
    "weighted squares": (cp.sum_squares(cp.multiply(w, F @ x - p)) + cp.sum_squares(x) / g, []),
    "quotient": (cp.sum_squares(x / w - p), [x / g <= 1]),
    "chain": (near, [F @ G @ x <= 0.3, F @ (G @ x - p) >= -9]),
    "chain from the right": (near, [(x @ F + p) @ G <= 0.3]),
    "bottleneck": (near, [F[:, :1] @ (G[:1] @ x) <= 0.1, w @ cp.multiply(w, x) <= 1]),
    "ellipsoid": (near, [cp.quad_form(x - w / 9, Q) <= g]),
    "ellipsoid and cost": (cp.quad_form(x - p, Q), [cp.quad_form(x, Q) <= 1]),
    "diagonal ellipsoid": (near, [cp.quad_form(x, cp.diag(w)) <= 1]),
    "concave form": (near, [cp.quad_form(x, -Q) >= -1]),
    "form inside an atom": (near + cp.maximum(cp.quad_form(x, Q), 0.01), []),
    "weighted form": (g * (cp.quad_form(x - p, Q) + h * near + w @ x), []),
    "form of a product": (cp.quad_form(x, F.T @ F, assume_PSD=True) + near, []),
    "weights on a stack of squares": (w @ cp.hstack([g * near, cp.quad_form(x, Q), p @ x]), []),
    "quad_over_lin": (cp.quad_over_lin(x - p, g) + cp.quad_over_lin(x[1:], x[0] + h), []),
    "maximum": (near + g * cp.max(cp.multiply(p, x) + cp.log(w)), []),
    "huber": (near + g * cp.sum(cp.huber(F @ x, h / 9)), []),
    "convolution": (near + cp.sum_squares(cp.convolve(w, x) - 1), []),
    "kron": (cp.sum_squares(cp.kron(F[:2], X) - 1) + cp.sum_squares(cp.kron(X - g, G) - 1) + near, []),
    "matrix inequality": (near, [cp.diag(x) + F.T @ F + np.eye(3) / g >> 0]),
    "log_det": (near - g * cp.log_det(cp.diag(x) + h * Q), []),
    "complex": (cp.sum_squares(C @ C.H @ z - p) + g * cp.sum_squares(C @ z - 1j) + near, [x == cp.real(z)]),
    "constraint on data alone": (near, [g * h >= 0.1]),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_solutions_are_cvxpys_and_derivatives_are_their_differences(kind):
    problem = cp.Problem(cp.Minimize(PROBLEMS[kind][0]), PROBLEMS[kind][1])
    values = {parameter: VALUES[parameter] for parameter in problem.parameters()}
    for parameter, value in values.items():
        parameter.value = 2 * value  # a layer that froze it would be wrong
    agrees_with_cvxpy(Torch(), problem, values, [x, problem.objective])


def test_a_parameter_may_be_the_exponent_of_data():
    fw = Torch()
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x - cp.power(2, g)))), [g], [x])
    close(fw.jacobian(lambda g: layer(g)[0], 3.0), np.full(3, 8 * np.log(2)))


def test_a_variables_bounds_may_be_any_function_of_parameters():
    fw = Torch()
    boxed = cp.Variable(3, bounds=[-cp.exp(-g), g * h])
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(boxed - VALUES[p]))), [g, h], [boxed])
    close(fw.call(layer, 0.7, 1.3)[0], [0.91, -np.exp(-0.7), 0.8])
    close(fw.jacobian(lambda g: layer(g, 1.3)[0], 0.7), [1.3, np.exp(-0.7), 0])


def test_parameters_inside_an_indicator():
    problem = cp.Problem(cp.Minimize(near + cp.transforms.indicator([g * h * x <= 1])))
    close(Torch().call(Torch.CvxpyLayer(problem, [p, g, h], [x]), VALUES[p], 2.0, 0.5)[0], [1, -2, 0.8])


def test_a_hermitian_form_and_a_partial_minimum():
    H, y = cp.Parameter((3, 3), hermitian=True), cp.Variable(3)
    value = VALUES[C] @ VALUES[C].conj().T
    form = cp.Problem(cp.Minimize(g * cp.quad_form(z, H, assume_PSD=True) + cp.sum_squares(z - p)))
    found = Torch().call(Torch.CvxpyLayer(form, [g, H, p], [z]), 0.7, value, VALUES[p])
    close(found[0], np.linalg.solve(0.7 * value + np.eye(3), VALUES[p]))
    least = partial_optimize(cp.Problem(cp.Minimize(g * h * cp.sum_squares(y - x) + cp.sum_squares(y))), [y])
    found = Torch().call(Torch.CvxpyLayer(cp.Problem(cp.Minimize(near + least)), [p, g, h], [x]), VALUES[p], 2.0, 0.5)
    close(found[0], VALUES[p] / 1.5)


def test_parameters_that_only_a_perspective_has():
    s = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(near + cp.perspective(g * cp.sum_squares(x - w), s)), [s == 2])
    layer, values = Torch.CvxpyLayer(problem, [p, g, w], [x]), [VALUES[k] for k in (p, g, w)]
    close(Torch().call(layer, *values)[0], (VALUES[p] + 0.7 * VALUES[w]) / 1.35)
    Torch().check(layer, *values)


def test_derived_parameters_have_the_names_of_their_terms():
    problem, (p, a, b), (x,) = capped()
    problem = cp.Problem(problem.objective, [*problem.constraints, x / a <= 1, x >= -cp.max(a), x / a >= -9])
    names = Torch.CvxpyLayer(problem, [p, a, b], [x])._settings.engine.interface.formula.names
    assert names == ("log(a) / b", "1.0 / a", "max(a)", "1.0 / a #2")


def test_a_parameter_that_is_left_out_keeps_its_value_inside_an_atom():
    width = cp.Parameter(nonneg=True, value=0.5)
    problem = cp.Problem(cp.Minimize(near + g * h * cp.sum(cp.huber(x, width))))
    close(Torch().call(Torch.CvxpyLayer(problem, [p, g, h], [x]), VALUES[p], 2.0, 0.5)[0], [1, -1.5, 0.4])


def test_the_multiplier_of_a_restated_constraint():
    fw = Torch()
    ellipsoid = cp.quad_form(x, Q) / g <= 1
    problem = cp.Problem(cp.Minimize(near), [ellipsoid])
    agrees_with_cvxpy(fw, problem, {k: VALUES[k] for k in (p, Q, g)}, [x, ellipsoid.dual_variables[0]])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-3)])
@pytest.mark.parametrize("root", [ROOT[:, :2], ROOT[:, :1], np.diag([1.0, 0, 2])], ids=["rank 2", "rank 1", "zero row"])
def test_a_singular_matrix_in_a_constraint(root, dtype, tolerance):
    fw = Torch()
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(near), [cp.quad_form(x, Q) <= 0.1]), [p, Q], [x])
    values, seed = [VALUES[p].astype(dtype), (root @ root.T).astype(dtype)], np.array([1, -2, 0.5], dtype)
    (found,), (_, gradient) = fw.call(layer, *values), fw.vjp(layer, values, [seed])
    # x − p + λQx = 0 and xᵀQx = 0.1. The adjoint of those equations gives the gradient in Q.
    normal = root @ root.T @ found
    price = (VALUES[p] - found) @ normal / (normal @ normal)
    close(found + price * normal, VALUES[p], tolerance)
    close(found @ normal, 0.1, tolerance)
    system = np.block([[np.eye(3) + price * root @ root.T, normal[:, None]], [normal, 0]])
    *adjoint, on_price = np.linalg.solve(system, [*seed, 0])
    expected = -price * np.outer(adjoint, found) - on_price * np.outer(found, found) / 2
    close(gradient, (expected + expected.T) / 2, tolerance)


def test_a_value_outside_its_domain_is_named(fw):
    layer = fw.CvxpyLayer(*capped())
    with pytest.raises(dopt.InputError, match=r"the term log\(a\) / .*b.* must be finite.*item 1"):
        fw.call(layer, np.ones(3), [[1.0, 1, 1], [1, -1, 1]], 1.0)
    ellipsoid = fw.CvxpyLayer(cp.Problem(cp.Minimize(near), [cp.quad_form(x, Q) <= 1]), [p, Q], [x])
    with pytest.raises(dopt.InputError, match="cholesky"):
        fw.call(ellipsoid, np.ones(3), np.diag([1.0, -1, 1]))


def test_a_parameter_that_is_left_out_is_a_constant():
    fw = Torch()
    problem, (p, a, b), variables = capped()
    b.value = 2.0
    layer = fw.CvxpyLayer(problem, [p, a], variables)
    b.value = 5.0
    close(fw.call(layer, np.ones(3), np.full(3, np.e))[0], np.full(3, 0.5))


def test_the_value_has_its_hessian_in_the_parameters_as_written():
    fw = Torch()
    problem, parameters, _ = capped()
    layer, (point, a, b) = fw.CvxpyLayer(problem, parameters, [problem.objective]), KNOWN["capped"][2]
    hessian = fw.jacobian(fw.jacrev(lambda a: layer(point, a, b)[0]), a)
    gap = point - np.log(a) / b
    close(hessian, np.diag((gap > 0) * 2 * (1 / b + gap) / (b * a**2)))


@pytest.mark.parametrize("kind", ["weighted norm", "weighted 1-norm", "weighted squares", "quotient", "chain"])
def test_common_products_add_no_variables(kind):
    problem = cp.Problem(cp.Minimize(PROBLEMS[kind][0]), PROBLEMS[kind][1])
    layer = Torch.CvxpyLayer(problem, problem.parameters(), [x, problem.objective])
    for parameter in problem.parameters():
        parameter.value = VALUES[parameter]
    data = problem.get_problem_data("CLARABEL", ignore_dpp=True)[0]
    assert layer._settings.engine.program.structure.n == len(data["c"])
