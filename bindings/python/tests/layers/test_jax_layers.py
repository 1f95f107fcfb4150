"""The layers under JAX's compiler."""

import gc
import weakref

import cvxpy as cp
import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
from frameworks import Jax, close
from jax.test_util import check_grads

import dopt
from dopt._layers.native import Handle
from dopt.jax import ConicLayer, CvxpyLayer, _xla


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


def test_no_python_runs_unless_an_item_fails_or_warns(monkeypatch):
    heard, settle = [], _xla.Site.conclude
    monkeypatch.setattr(_xla.Site, "conclude", lambda *args: heard.append(1) or settle(*args))
    layer = CvxpyLayer(*models.interval())
    gradient = jax.jit(jax.grad(lambda lower: layer(lower, 2.0)[0].sum()))
    assert "callback" not in gradient.lower(jnp.ones(3)).as_text()
    close(gradient(jnp.array([1.0, -1.0, 0.5])), [1, 0, 1])
    assert not heard
    assert [(report.source, report.solves[-1].kind) for report in layer.reports] == [("dopt", "vjp")] * 3
    with pytest.warns(dopt.DerivativeWarning, match="item 1 and others"):
        jax.block_until_ready(gradient(jnp.array([1.0, 0.0, 0.0])))
    assert heard == [1]


def test_a_warning_that_is_an_error_fails_the_computation():
    layer = CvxpyLayer(*models.interval())
    with pytest.raises(jax.errors.JaxRuntimeError, match="DerivativeWarning"):
        jax.block_until_ready(jax.jit(jax.grad(lambda lower: layer(lower, 2.0)[0]))(0.0))


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("checked", [True, False])
def test_shard_map_sums_the_gradient_of_what_the_devices_share(solver, checked):
    problem, parameters, (x,) = models.projection()
    layer = CvxpyLayer(problem, parameters, [x, problem.objective], solver=solver)
    mesh, split = jax.sharding.Mesh(jax.devices()[:2], ["items"]), jax.P("items")
    sharded = jax.shard_map(layer, mesh=mesh, in_specs=(split, jax.P(), split), out_specs=split, check_vma=checked)
    point, G, h = models.projection_values(0, (4,))
    values, seeds = (point, G[0], h), [np.arange(16.0).reshape(4, 4), np.arange(4.0)]
    for method, operands in ((Jax().vjp, seeds), (Jax().jvp, values)):
        for ours, whole in zip(
            method(jax.jit(sharded), values, operands), method(layer, values, operands), strict=True
        ):
            close(ours, whole)


def test_a_scan_under_vmap_under_shard_map():
    layer = CvxpyLayer(*models.projection())

    def rollout(point, G, h):
        return jax.lax.scan(lambda point, _: (layer(1.5 * point + 0.3, G, h)[0], None), point, length=3)[:1]

    mesh, mapped = jax.sharding.Mesh(jax.devices()[:2], ["items"]), jax.vmap(rollout, (0, None, None))
    sharded = jax.shard_map(mapped, mesh=mesh, in_specs=(jax.P("items"), jax.P(), jax.P()), out_specs=jax.P("items"))
    point, G, h = models.projection_values(0, (4,))
    Jax().check(jax.jit(sharded), point, G[0], h[0])


@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
def test_values_that_are_spread_over_the_devices(kind):
    layer, points = CvxpyLayer(*models.ball()), np.random.default_rng(0).standard_normal((4, 3)) + 2
    mesh = jax.make_mesh((2,), ("items",), (getattr(jax.sharding.AxisType, kind),))
    gradient = jax.grad(lambda points: layer(points)[0].sum())
    with jax.set_mesh(mesh):
        spread = jax.device_put(points, jax.P("items"))
        for function in (jax.jit(gradient), gradient):
            close(function(spread), [models.ball_jacobian(point).sum(0) for point in points])


def test_reports_are_of_the_call_that_ran_last_whatever_was_compiled_last():
    layer = ConicLayer({"l": 1}, outputs=["x"])
    narrow, wide = (jax.jit(lambda c, n=n: layer(np.ones((1, n)), np.ones(1), c, np.eye(n))) for n in (1, 2))
    for function, shape in ((narrow, (3, 1)), (wide, (4, 2)), (narrow, (3, 1))):
        jax.block_until_ready(function(np.ones(shape)))
        assert len(layer.reports) == shape[0]


def test_a_handler_that_xla_refuses_is_replaced_by_a_callback(monkeypatch):
    def refuse(*_, **__):
        raise jax.errors.JaxRuntimeError("INVALID_ARGUMENT: the handler's API version is incompatible")

    monkeypatch.setattr(jax.ffi, "register_ffi_target", refuse)
    monkeypatch.setattr("dopt.jax._xla._targets", {})
    layer, point = CvxpyLayer(*models.ball()), np.array([1.0, 2, 3])
    jacobian = jax.jit(jax.jacrev(lambda p: layer(p)[0]))
    assert "dopt_layer" not in jacobian.lower(point).as_text()
    close(jacobian(point), models.ball_jacobian(point))


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_a_deleted_layer_is_freed(transform):
    def train():
        layer = CvxpyLayer(*models.ball())
        jax.block_until_ready(transform(jax.grad(lambda p: layer(p)[0].sum()))(np.ones(3)))
        return weakref.ref(layer._settings.engine.program)

    program = train()
    gc.collect()
    assert program() is None


def test_a_pullback_outlives_its_layer():
    point = np.array([1.0, 2, 3])
    _, pull = jax.vjp(lambda p: CvxpyLayer(*models.ball())(p)[0], point)
    gc.collect()
    close(pull(np.ones(3))[0], models.ball_jacobian(point).sum(0))
