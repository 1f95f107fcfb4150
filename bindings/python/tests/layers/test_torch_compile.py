"""The layers inside graphs that PyTorch has compiled."""

import copy

import cvxpy as cp
import models
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from frameworks import Torch, close
from torch._dynamo.testing import CompileCounterWithBackend

import dopt
from dopt.torch import ConicLayer, CvxpyLayer, _operators


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


def whole(function, backend="aot_eager", **options):
    return torch.compile(function, fullgraph=True, backend=backend, **options)


def agree(compiled, function, *values):
    """Holds the results and the gradients of a compiled function against those of the function."""
    expected = Torch().call(function, *values)
    seeds = [np.random.default_rng(0).standard_normal(result.shape).astype(result.dtype) for result in expected]
    arrays = [torch.tensor(value, requires_grad=True) for value in values]
    results = compiled(*arrays)
    gradients = torch.autograd.grad(results, arrays, list(map(torch.tensor, seeds)))
    for found, wanted in zip([*results, *gradients], expected + Torch().vjp(function, values, seeds), strict=True):
        assert found.numpy(force=True).dtype == wanted.dtype
        close(found.numpy(force=True), wanted, 1e-6)


def test_one_graph_holds_two_layers_and_serves_every_batch_size():
    problem, parameters, (x,) = models.projection()
    first, second = CvxpyLayer(problem, parameters, [x, problem.objective]), CvxpyLayer(*models.ball(4))

    def model(point, G, h):
        x, value = first(2 * point.sin(), G, h)
        return second(second(3 * x)[0] * 2 + 0.5)[0], value

    counter = CompileCounterWithBackend("aot_eager")
    compiled = whole(model, counter)
    for size in (5, 6, 7):
        point, G, h = models.projection_values(size, (size,))
        agree(compiled, model, point, G[0], h)
    assert counter.frame_count == 2  # the first change of size makes it a variable
    assert len(first.reports) == 7


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_conic_data_that_are_dense_or_on_a_pattern(dtype):
    point, G, h = (value.astype(dtype) for value in models.projection_values(0, (5,)))
    layer, pattern = ConicLayer({"l": 3}, outputs=["x", "y", "value"]), sp.eye_array(4, format="csr")

    def model(G, h, c, weights):
        return layer(G, h, c, (pattern, weights))

    agree(whole(model, dynamic=True), model, G, h, point, np.ones(4, dtype))


def test_the_default_backend_with_the_layer_as_the_whole_model():
    layer = CvxpyLayer(*models.projection())
    agree(whole(layer, "inductor"), layer, *models.projection_values(0, (2,)))


def test_a_copy_of_a_layer_is_not_taken_for_the_original():
    layer = CvxpyLayer(*models.ball())
    layers, run = [layer, copy.deepcopy(layer), CvxpyLayer(*models.softmax(3))], whole(lambda one, p: one(p)[0])
    for count, one in enumerate(layers, 2):
        points = torch.arange(3.0 * count, dtype=torch.float64).reshape(count, 3)
        found = run(one, points)
        assert len(one.reports) == count
        close(found, one(points)[0])


def test_options_constants_and_a_geometric_program():
    x, a, b = cp.Variable(pos=True), cp.Parameter(pos=True), cp.Parameter(pos=True)
    problem = cp.Problem(cp.Minimize(b * x + a / x))
    layer = CvxpyLayer(problem, [a, b], [x, problem.objective], gp=True)

    def model(a):
        return layer(a, 0.1, solver_args={"solve_method": "Clarabel"}, warm_start=True)

    agree(whole(model), model, np.array([4.0, 9.0]))


def test_smoothing_changes_without_a_compilation_for_each_amount():
    layer, c = ConicLayer({"l": 2}, outputs=["x"]), torch.tensor([1.0, 4.0], dtype=torch.float64, requires_grad=True)
    A, b, counter = -torch.eye(2), torch.zeros(2), CompileCounterWithBackend("aot_eager")
    compiled = whole(lambda c, mu: layer(A, b, c, smoothing=mu)[0], counter)
    for mu in (0.5, 0.3, 0.2, 0.1, 0.05):
        x = compiled(c, mu)
        close(x.detach(), mu / c.detach(), 1e-9)
        close(torch.autograd.grad(x.sum(), c)[0], -mu / c.detach() ** 2, 1e-9)
    assert counter.frame_count <= 2


def test_failed_items_and_warnings_come_out_of_the_graph():
    layer, lower = CvxpyLayer(*models.interval()), torch.tensor([1.0, 3.0], dtype=torch.float64, requires_grad=True)
    with pytest.raises(dopt.SolverError, match="item 1.*infeasible"):
        whole(lambda lower: layer(lower, 2.0))(lower)
    compiled = whole(lambda lower: layer(lower, 2.0, return_status=True))
    x, status = compiled(lower)
    assert status.tolist() == [0, -1]
    close(torch.autograd.grad(x.sum(), lower)[0], [1, 0])
    with pytest.warns(dopt.DerivativeWarning, match="item 0"):
        compiled(lower - 1)[0].sum().backward()


@pytest.mark.parametrize("mode", [torch.func.jacrev, torch.func.jacfwd])
def test_a_transform_inside_a_compiled_function_is_still_right(mode):
    layer, point = CvxpyLayer(*models.ball()), np.array([1.0, 2, 3])
    compiled = torch.compile(mode(lambda p: layer(p)[0]), backend="aot_eager")
    close(compiled(torch.tensor(point)), models.ball_jacobian(point))


def test_dual_tensors_and_sparse_tensors_inside_a_compiled_function_are_still_right():
    layer, point, dual = CvxpyLayer(*models.ball()), torch.tensor([1.0, 2, 3]).double(), torch.autograd.forward_ad
    compiled = torch.compile(lambda p: layer(p)[0], backend="aot_eager")
    compiled(point)
    with dual.dual_level():
        change = dual.unpack_dual(compiled(dual.make_dual(point, torch.ones_like(point)))).tangent
    close(change, models.ball_jacobian(point.numpy()).sum(1))
    conic, A = ConicLayer({"l": 3}, outputs=["x"]), -torch.eye(3).double()
    close(torch.compile(lambda b: conic(A.to_sparse(), b, point)[0], backend="aot_eager")(point), -point)


def test_options_that_change_compile_again():
    layer, c = CvxpyLayer(*models.simplex()), torch.tensor([0.1, 0.2, 0.3], dtype=torch.float64, requires_grad=True)

    def first(c, options):
        return layer(c, solver_args=options)[0][0]

    compiled, found = whole(first), []
    for tau, limit in ((1.0, 50), (2.0, 60), (4.0, 70)):
        options = {"mode": "lpgd", "derivative_kwargs": {"tau": tau, "rho": 0.1}, "max_iterations": limit}
        found.append(torch.autograd.grad(compiled(c, options), c)[0])
    close(torch.stack(found), np.outer([1, 1 / 2, 1 / 4], [-0.5, 0.5, 0]), 1e-6)


def test_a_pattern_that_changes_compiles_again():
    layer, b = ConicLayer({"l": 2}, outputs=["x"]), torch.tensor([1.0, 2.0])
    compiled = whole(lambda pattern: layer((pattern, torch.ones(2)), b, torch.tensor([-5.0, -5]), torch.eye(2))[0])
    for order in ([0, 1], [1, 0]):
        close(compiled(sp.csc_array(np.eye(2)[order])), b[order], 1e-6)


def test_vmap_inside_the_graph_is_one_batch():
    layer, (point, G, h) = CvxpyLayer(*models.projection()), models.projection_values(0, (5,))

    def model(point, G, h):  # every point on each of two polytopes
        return torch.vmap(torch.vmap(layer, (1, None, None)), (None, 0, None))(point.T, G, h)

    agree(whole(model), model, point, G[:2], np.abs(h[0]))
    assert len(layer.reports) == 10


def test_vmap_around_a_compiled_function():
    layer = CvxpyLayer(*models.projection())
    agree(torch.vmap(torch.compile(layer, backend="aot_eager")), layer, *models.projection_values(0, (3,)))


def test_an_exported_graph_runs_while_its_layer_lives():
    layer, values = CvxpyLayer(*models.projection()), list(map(torch.tensor, models.projection_values(0, (3,))))
    exported, others = torch.export.export(layer, tuple(values)).module(), [2 * values[0], *values[1:]]
    close(exported(*others)[0], layer(*others)[0])


def test_an_older_compiler_breaks_the_graph_at_a_pattern_and_warns_of_its_transforms(monkeypatch):
    monkeypatch.setattr(_operators, "_IS_RECENT", False)
    layer, b = ConicLayer({"l": 2}, outputs=["x"]), torch.tensor([1.0, 2.0])

    def model(b, A):
        return layer(A, b, torch.tensor([-5.0, -5]), torch.eye(2))[0]

    close(torch.compile(model, backend="aot_eager")(b, sp.eye_array(2, format="csc")), b, 1e-6)
    with pytest.warns(dopt.DerivativeWarning, match="can return zero"):
        torch.compile(torch.func.jacrev(model), backend="aot_eager")(b, torch.eye(2))


@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
def test_a_solve_that_nothing_reads_still_raises(backend):
    layer = CvxpyLayer(*models.interval())
    with pytest.raises(dopt.SolverError, match="infeasible"):
        whole(lambda lower: (layer(lower, 1.0), lower)[1], backend)(torch.tensor(2.0))
