"""The layers under JAX's compiler."""

import gc

import cvxpy as cp
import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
from frameworks import Jax, close
from jax.test_util import check_grads

from dopt._layers.native import Handle
from dopt.jax import CvxpyLayer


def test_check_grads_under_jit():
    problem, parameters, (x,) = models.projection()
    layer = CvxpyLayer(problem, parameters, [x, problem.objective])
    point, G, h = models.projection_values(0, (2,))
    check_grads(jax.jit(layer), (point, G[0], h), order=1, eps=1e-5)


def test_jit_of_vmap_of_jacobians_and_hessians():
    points = np.random.default_rng(0).standard_normal((4, 3)) + 2
    layer, valued = CvxpyLayer(*models.ball()), CvxpyLayer(*models.ball(value=True))
    expected = np.array([models.ball_jacobian(point) for point in points])
    for mode in (jax.jacrev, jax.jacfwd):
        close(jax.jit(jax.vmap(mode(lambda p: layer(p)[0])))(points), expected)
    close(jax.jit(jax.vmap(jax.hessian(lambda p: valued(p)[0])))(points), 2 * (np.eye(3) - expected))
    with pytest.raises(NotImplementedError, match="optimal value"):
        jax.jit(jax.hessian(lambda p: layer(p)[0].sum()))(points[0])


@pytest.mark.parametrize("wrap", [lambda step: step, jax.checkpoint], ids=["plain", "checkpoint"])
def test_a_scan_reduces_again_what_it_no_longer_holds(wrap):
    layer = CvxpyLayer(*models.projection())

    def rollout(point, G, h):
        step = wrap(lambda point, _: (layer(1.5 * point + 0.3, G, h)[0], None))
        return jax.lax.scan(step, point, length=3)[:1]

    Jax().check(jax.jit(jax.vmap(rollout)), *models.projection_values(0, (2,)))


def test_failed_items_stay_failed_when_they_are_reduced_again():
    layer = CvxpyLayer(*models.interval())

    @jax.jit
    def loss(lower):
        first, _ = layer(lower, 2.0, return_status=True)
        second, status = layer(first + 1, 2.25, return_status=True)
        return (first + second).sum(), status

    gradient, status = jax.grad(loss, has_aux=True)(jnp.array([1.0, 3.0, 1.5]))
    close(gradient, [2, 0, 1])
    assert status.tolist() == [0, 0, -1]


def test_an_error_under_jit_names_the_item():
    with pytest.raises(jax.errors.JaxRuntimeError, match="item 1.*infeasible"):
        jax.block_until_ready(jax.jit(CvxpyLayer(*models.interval()))(jnp.array([1.0, 3.0]), 2.0))


def test_single_precision_jax_keeps_the_solution_in_double():
    point = np.array([1.0, 2.0, 3.0], np.float32)
    with jax.enable_x64(False):
        layer = CvxpyLayer(*models.ball())
        gradient = jax.jit(jax.grad(lambda p: layer(2 * layer(p)[0])[0].sum()))(point)
    assert gradient.dtype == np.float32
    close(gradient, models.ball_jacobian(point).sum(0), 1e-6)


def test_a_compiled_function_keeps_its_layer_alive_and_no_longer():
    def count():
        gc.collect()
        return sum(type(item) is Handle for item in gc.get_objects())

    before, layer, point = count(), CvxpyLayer(*models.ball()), np.array([3.0, 0, 4])
    compiled = jax.jit(jax.grad(lambda p, layer=layer: layer(p)[0].sum())).lower(point).compile()
    del layer
    jax.clear_caches()
    gc.collect()
    for _ in range(3):
        close(compiled(point), models.ball_jacobian(point).sum(0))
    assert count() <= before + 1
    del compiled
    assert count() <= before


def test_large_values_under_jit():
    x, p = cp.Variable(300), cp.Parameter((300, 300))
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x - cp.sum(p, axis=1)))), [p], [x])
    close(jax.jit(jax.grad(lambda p: layer(p)[0].sum()))(np.ones((2, 300, 300))), np.ones((2, 300, 300)))
