"""What both frameworks' function transforms must give: nested vmap, and second derivatives."""

import itertools

import cvxpy as cp
import models
import numpy as np
import pytest
from frameworks import close

POINTS = np.random.default_rng(0).standard_normal((2, 3, 3)) + 2
MODES = list(itertools.product(["jacrev", "jacfwd"], repeat=2))


def test_vmap_is_one_batch(fw):
    layer = fw.CvxpyLayer(*models.projection())
    point, G, h = models.projection_values(0, (5,))
    mapped = fw.vmap(layer, (1, None, 0))
    close(fw.call(mapped, point.T, G[0], h)[0], fw.call(layer, point, G[0], h)[0])
    assert len(layer.reports) == 5
    fw.check(mapped, point.T, G[0], h)


def test_nested_vmap_over_a_batched_layer(fw):
    layer = fw.CvxpyLayer(*models.projection())
    (point, _, _), (_, G, _), (_, _, h) = (models.projection_values(k, (k,)) for k in (2, 3, 4))
    mapped = fw.vmap(fw.vmap(layer, (0, None, None)), (None, 0, None))
    (x,) = fw.call(mapped, point, G, h)
    assert x.shape == (3, 2, 4, 4)
    close(x[2, 1, 3], fw.call(layer, point[1], G[2], h[3])[0])
    fw.check(mapped, point, G, h)


@pytest.mark.parametrize("mode", ["jacrev", "jacfwd"])
def test_jacobians_item_by_item(fw, mode):
    layer = fw.CvxpyLayer(*models.ball())
    jacobians = fw.vmap(fw.vmap(getattr(fw, mode)(lambda point: layer(point)[0])))(fw.array(POINTS))
    close(fw.numpy(jacobians), [[models.ball_jacobian(point) for point in row] for row in POINTS])


def test_a_shared_parameters_gradient_item_by_item(fw):
    layer = fw.CvxpyLayer(*models.projection())
    points, G, h = models.projection_values(1, (3,))
    gradient = fw.jacrev(lambda G, point: layer(point, G, h[0])[0].sum())
    each = fw.vmap(gradient, (None, 0))(fw.array(G[0]), fw.array(points))
    close(fw.numpy(each), [fw.numpy(gradient(fw.array(G[0]), fw.array(point))) for point in points])


@pytest.mark.parametrize(("outer", "inner"), MODES)
def test_the_value_has_a_hessian(fw, outer, inner):
    layer = fw.CvxpyLayer(*models.ball(value=True))
    hessian = getattr(fw, outer)(getattr(fw, inner)(lambda point: layer(point)[0]))
    expected = [2 * (np.eye(3) - models.ball_jacobian(point)) for point in POINTS[0]]
    close(fw.numpy(hessian(fw.array(POINTS[0, 0]))), expected[0])
    close(fw.numpy(fw.vmap(hessian)(fw.array(POINTS[0]))), expected)


def test_the_hessian_in_every_part_of_the_data(fw):
    x, Q, q = cp.Variable(4), cp.Parameter((4, 4), PSD=True), cp.Parameter(4)
    G, h = cp.Parameter((3, 4)), cp.Parameter(3)
    problem = cp.Problem(cp.Maximize(q @ x - cp.quad_form(x, Q) + cp.sum(h)), [G @ x <= h])
    layer = fw.CvxpyLayer(problem, [Q, q, G, h], [x, problem.objective])
    gradient = fw.jacrev(lambda *values: (layer(*values)[1] ** 2).sum(), (0, 1, 2, 3))
    fw.check(gradient, np.eye(4) / 3 + 0.1, *models.projection_values(1, (2,)), tolerance=1e-5)


def test_the_hessian_of_a_geometric_programs_value(fw):
    x, a = cp.Variable(pos=True), cp.Parameter(pos=True)
    problem = cp.Problem(cp.Minimize(x + a / x))  # whose value is 2√a
    layer = fw.CvxpyLayer(problem, [a], [problem.objective], gp=True)
    close(fw.jacobian(fw.jacrev(lambda a: layer(a)[0]), 4.0), -1 / 16)


@pytest.mark.parametrize(("outer", "inner"), MODES)
def test_other_second_derivatives_raise(fw, outer, inner):
    layer = fw.CvxpyLayer(*models.ball())
    with pytest.raises(NotImplementedError, match="optimal value"):
        getattr(fw, outer)(getattr(fw, inner)(lambda point: layer(point)[0].sum()))(fw.array(POINTS[0, 0]))


@pytest.mark.parametrize("mode", ["jacrev", "jacfwd"])
def test_the_values_third_derivative_raises(fw, mode):
    layer, derivative = fw.CvxpyLayer(*models.ball(value=True)), getattr(fw, mode)
    with pytest.raises(NotImplementedError, match="optimal value"):
        derivative(derivative(derivative(lambda point: layer(point)[0])))(fw.array(POINTS[0, 0]))


def test_a_gradient_is_differentiable_in_its_seed(fw):
    layer, point = fw.CvxpyLayer(*models.ball()), fw.array(POINTS[0, 0])
    jacobian = fw.jacobian(lambda seed: fw.jacrev(lambda p: layer(p)[0] @ seed)(point), np.ones(3))
    close(jacobian, models.ball_jacobian(POINTS[0, 0]))


def test_a_layer_used_many_times_in_one_function(fw):
    layer = fw.CvxpyLayer(*models.projection())

    def rollout(point, G, h):
        for _ in range(3):
            (point,) = layer(1.5 * point + 0.3, G, h, warm_start=True)
        return (point,)

    fw.check(rollout, *models.projection_values(0, (2,)))
