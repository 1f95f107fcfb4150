"""Smoothing, straight-through derivatives, and the warning for a gradient that is always zero."""

import pickle
import warnings

import cvxpy as cp
import jax
import models
import numpy as np
import pytest
import torch
from frameworks import Jax, Torch, close

import dopt

COSTS = np.array([[1.0, 4.0], [2.0, 0.5], [3.0, 3.0]])


def orthant(fw, **options):
    """minimize cᵀx over x ≥ 1. Its central point is 1 + μ/c, where the value is Σ c + μ − μ log(μ/c)."""
    x, c = cp.Variable(2), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(c @ x), [x >= 1])
    return fw.CvxpyLayer(problem, [c], [x, problem.objective], **options)


def simplex(fw, **options):
    x, c, total = cp.Variable(3), cp.Parameter(3), cp.Parameter()
    problem = cp.Problem(cp.Minimize(c @ x), [x >= 0, cp.sum(x) == total])
    return fw.CvxpyLayer(problem, [c, total], [x, problem.constraints[0].dual_variables[0]], **options)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_the_central_point_and_its_value_have_their_closed_forms(fw, solver):
    layer = orthant(fw, smoothing=0.5, solver=solver)
    for given, mu in ((None, 0.5), (0.01, 0.01), (fw.array(2.0), 2.0)):

        def smoothed(c, given=given):
            return layer(c, smoothing=given, warm_start=True)

        x, value = fw.call(smoothed, COSTS)
        close(x, 1 + mu / COSTS, 1e-9)
        close(value, (COSTS + mu - mu * np.log(mu / COSTS)).sum(1), 1e-9)
        close(fw.vjp(smoothed, [COSTS], [np.ones((3, 2)), np.zeros(3)])[0], -mu / COSTS**2, 1e-9)
        close(fw.vjp(smoothed, [COSTS], [np.zeros((3, 2)), np.ones(3)])[0], 1 + mu / COSTS, 1e-9)
    close(fw.call(layer, COSTS, smoothing=0)[0], 1)


def test_the_smoothed_value_has_a_hessian(fw):
    layer = orthant(fw, smoothing=0.5)
    close(fw.jacobian(fw.jacrev(lambda c: layer(c)[1]), COSTS[0]), np.diag(-0.5 / COSTS[0] ** 2))


def test_a_mixed_problem_agrees_with_differences_also_from_a_given_solution(fw):
    rng, cones = np.random.default_rng(0), {"z": 1, "l": 2, "q": [3], "s": [2], "ep": 1}
    b = np.array([0, 1, 1, 1, 0, 0, 1, 0, 1, -1, 1, 1.0])
    data = rng.standard_normal((12, 6)), b, 4 * rng.standard_normal((2, 6)), np.eye(6)
    layer = fw.ConicLayer(cones, outputs=["x", "y", "s", "value"], smoothing=0.1)
    fw.check(layer, *data)
    exact = fw.call(layer, *data, smoothing=0)
    close(fw.call(layer, *data, solution=exact[:3])[0], fw.call(layer, *data)[0])


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_straight_through_is_exact_forward_and_smoothed_backward(fw, solver):
    through, smooth = simplex(fw, smoothing=0.1, straight_through=True, solver=solver), simplex(fw, smoothing=0.1)
    values = np.array([[0.1, 0.2, 0.3], [0.5, 0.1, 0.2]]), np.array(1.0)
    seeds = [np.arange(6.0).reshape(2, 3), np.ones((2, 3))]
    close(fw.call(through, *values)[0], np.eye(3)[:2])
    for method, operands in ((fw.vjp, seeds), (fw.jvp, [seeds[0], np.array(1.0)])):
        for ours, expected in zip(method(through, values, operands), method(smooth, values, operands), strict=True):
            assert np.abs(expected).max() > 0.01
            close(ours, expected)
    close(fw.call(through, *values, straight_through=False)[0], fw.call(smooth, *values)[0])
    close(fw.call(smooth, *values, straight_through=True)[0], np.eye(3)[:2])


def test_straight_through_smooths_a_small_quadratic_program_too(fw):
    values, seeds = models.projection_values(0, (3,)), [np.ones((3, 4))]
    smooth = fw.CvxpyLayer(*models.projection(), smoothing=0.1)
    through = pickle.loads(pickle.dumps(fw.CvxpyLayer(*models.projection(), smoothing=0.1, straight_through=True)))
    close(fw.call(through, *values)[0], fw.call(smooth, *values, smoothing=0)[0])
    for ours, expected in zip(fw.vjp(through, values, seeds), fw.vjp(smooth, values, seeds), strict=True):
        close(ours, expected)


def test_an_item_without_a_central_point_is_named(fw):
    costs, seeds = np.array([[1.0, 4.0], [1.0, 0.0]]), [np.ones((2, 2))]
    layer = orthant(fw, smoothing=0.5)
    with pytest.raises(dopt.SolverError, match="item 1.*no central point"):
        fw.call(layer, costs)
    assert fw.call(layer, costs, return_status=True)[-1].tolist() == [0, -3]
    with pytest.raises(dopt.SolverError, match="item 1.*no central point"):
        fw.vjp(lambda c: layer(c, straight_through=True)[:1], [costs], seeds)
    with pytest.warns(dopt.DerivativeWarning, match="item 1: its gradient is taken as zero.*no central point"):
        (gradient,) = fw.vjp(lambda c: layer(c, straight_through=True, return_status=True)[:1], [costs], seeds)
    close(gradient, [-0.5 / costs[0] ** 2, [0, 0]])


def test_wrong_smoothing_is_explained(fw):
    for wrong in (-1.0, np.nan, True, "0.1", np.ones(2)):
        with pytest.raises(dopt.InputError, match="smoothing is"):
            fw.ConicLayer({"l": 1}, smoothing=wrong)
        with pytest.raises(dopt.InputError, match="smoothing is"):
            fw.call(orthant(fw), COSTS, smoothing=wrong)
    with pytest.raises(dopt.InputError, match="needs smoothing"):
        fw.call(orthant(fw, straight_through=True), COSTS)
    with pytest.raises(dopt.InputError, match="choose one"):
        fw.call(orthant(fw, smoothing=0.1, solver_args={"mode": "lpgd"}), COSTS)


def test_a_derivative_in_the_smoothing_is_refused_rather_than_zero(fw):
    layer = orthant(fw)
    for mode in (fw.jacrev, fw.jacfwd):
        with pytest.raises(dopt.InputError, match="smoothing is being differentiated"):
            mode(lambda mu: layer(fw.array(COSTS), smoothing=mu)[0])(fw.array(0.1))
    with pytest.raises(dopt.InputError, match="smoothing is mapped over"):
        fw.vmap(lambda mu: layer(fw.array(COSTS), smoothing=mu)[0])(fw.array([0.1, 0.2]))


@pytest.mark.parametrize("through", [False, True])
def test_jax_compiles_once_for_every_amount(through):
    layer = orthant(Jax, straight_through=through)
    step = jax.jit(jax.value_and_grad(lambda c, mu: layer(c, smoothing=mu)[0].sum()))
    for mu in (1.0, 0.01):
        total, gradient = step(COSTS, mu)
        close(total, 6 if through else 6 + (mu / COSTS).sum())
        close(gradient, -mu / COSTS**2)
    assert step._cache_size() == 1
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="smoothing is -1"):
        jax.block_until_ready(step(COSTS, -1.0))


def zero_gradient_warnings(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dopt.ZeroGradientWarning)
        function()
    return [warning for warning in caught if warning.category is dopt.ZeroGradientWarning]


def test_a_linear_program_in_its_costs_says_once_that_its_gradient_is_zero(fw):
    layer, c = simplex(fw), np.array([0.1, 0.2, 0.3])

    def train():
        for _ in range(3):
            close(fw.vjp(lambda c: layer(c, 1.0)[:1], [c], [np.arange(3.0)])[0], 0)

    (warning,) = zero_gradient_warnings(train)
    assert "smoothing=" in str(warning.message)
    assert not issubclass(warning.category, dopt.DerivativeWarning)
    assert "/tests/" in warning.filename.replace("\\", "/")


def test_it_says_so_under_the_compilers_too():
    c, in_jax, in_torch = np.array([0.1, 0.2, 0.3]), simplex(Jax), simplex(Torch)
    assert len(zero_gradient_warnings(lambda: jax.jit(jax.grad(lambda c: in_jax(c, 1.0)[0][0]))(c))) == 1
    compiled = torch.compile(lambda c: in_torch(c, 1.0)[0][0], fullgraph=True, backend="aot_eager")
    assert len(zero_gradient_warnings(lambda: compiled(torch.tensor(c, requires_grad=True)).backward())) == 1


def test_a_gradient_that_can_train_draws_no_such_warning(fw):
    c, seed, layer = np.array([0.1, 0.2, 0.3]), [np.arange(3.0)], simplex(fw)
    lpgd = simplex(fw, solver_args={"mode": "lpgd", "derivative_kwargs": {"tau": 1.0, "rho": 0.1}})
    valued = orthant(fw)

    def train():
        fw.call(layer, c, 1.0)
        fw.vjp(lambda c, total: layer(c, total)[:1], [c, 1.0], seed)
        fw.vjp(lambda c: layer(c, 1.0)[1:], [c], seed)
        fw.vjp(lambda c: layer(c, 1.0, smoothing=0.1)[:1], [c], seed)
        fw.vjp(lambda c: lpgd(c, 1.0)[:1], [c], seed)
        fw.vjp(lambda c: valued(c)[1:], [COSTS[0]], [np.array(1.0)])
        fw.vjp(fw.CvxpyLayer(*models.softmax(3)), [c], seed)

    assert not zero_gradient_warnings(train)
