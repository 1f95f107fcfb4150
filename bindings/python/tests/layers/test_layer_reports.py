"""What a layer does for a batch, item by item, and what it tells of that."""

import dataclasses
import warnings

import cvxpy as cp
import jax
import models
import numpy as np
import pytest
import torch
from frameworks import Jax, Torch, close

import dopt
from dopt import _solvers
from dopt._batch import Batch
from dopt._layers import native
from dopt._layers.native import Core


def eagerly(fw):
    return lambda layer, point, *rest: fw.vjp(lambda p: (layer(p, *rest)[0].sum(),), [point], [1.0])[0]


def under_jit(layer, point, *rest):
    return np.asarray(jax.jit(jax.grad(lambda p: layer(p, *rest)[0].sum()))(point))


def compiled(layer, point, *rest):
    torch.compiler.reset()
    point, total = torch.tensor(point, requires_grad=True), lambda p: layer(p, *rest)[0].sum()
    return torch.autograd.grad(torch.compile(total, fullgraph=True, backend="aot_eager")(point), point)[0].numpy()


WAYS = {
    "torch": (Torch.CvxpyLayer, eagerly(Torch())),
    "torch.compile": (Torch.CvxpyLayer, compiled),
    "jax": (Jax.CvxpyLayer, eagerly(Jax())),
    "jax.jit": (Jax.CvxpyLayer, under_jit),
}


@pytest.fixture(params=WAYS)
def way(request):
    """A kind of layer, and a function that gives the gradient of the sum of its first result in its first value."""
    return WAYS[request.param]


def clipping():
    x, point, cap = cp.Variable(3), cp.Parameter(3), cp.Parameter()
    return cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [x <= cap]), [point, cap], [x]


@pytest.mark.parametrize("model", [clipping, models.ball])
def test_a_batch_takes_one_call_each_way_and_no_report_until_one_is_read(model, monkeypatch):
    calls = []
    for name in ("call", "report", "adopt"):
        method = getattr(native.Core, name)
        monkeypatch.setattr(native.Core, name, lambda *a, name=name, method=method: calls.append(name) or method(*a))
    problem, parameters, variables = model()
    layer, points = Torch.CvxpyLayer(problem, parameters, variables), np.random.default_rng(0).normal(size=(50, 3))
    eagerly(Torch())(layer, points, *[1.0] * (len(parameters) - 1))
    assert calls == ["call", "call"]
    assert [report.source for report in layer.reports] == ["dopt"] * 50


@pytest.mark.parametrize("model", [clipping, models.ball])
def test_a_report_is_of_the_values_that_were_solved_for(model):
    problem, parameters, variables = model()
    layer, rest = Torch.CvxpyLayer(problem, parameters, variables), [1.0] * (len(parameters) - 1)
    point = torch.tensor([3.0, 2, -1], dtype=torch.float64)
    layer(point, *rest)
    expected = repr(layer.reports)
    layer(point, *rest)
    point.fill_(np.nan)
    assert repr(layer.reports) == expected


def test_each_items_estimate_covers_its_true_error(way):
    (kind, gradient_of), points = way, np.array([[3.0, -2, 0.1], [1e3, 2, 1], [0.6, 0.8, 1e-2]])
    layer = kind(*models.ball())
    for point, found, report in zip(points, gradient_of(layer, points), layer.reports, strict=True):
        truth, (solve,) = models.ball_jacobian(point).sum(0), report.solves
        assert solve.kind == "vjp"
        assert np.linalg.norm(found - truth) / np.linalg.norm(truth) / 10 <= solve.error < 1e-6


def test_the_items_that_the_cores_solver_leaves_go_to_the_outside_solvers(way, monkeypatch):
    # In one step the active-set method takes up one bound, and the second item has three.
    monkeypatch.setattr(_solvers, "own_settings", lambda *_: {"max_iterations": 1})
    # Its rough point passes for one that no limit has caused, and solving it again would be an error.
    report = Core.report
    monkeypatch.setattr(Core, "report", lambda *given: dataclasses.replace(report(*given), _stopped=False))
    monkeypatch.delattr(Batch, "solve")
    (kind, gradient_of), points = way, np.array([[0.1, 0.2, 0.3], [3, 2, 4], [3, 0, 0]])
    layer = kind(*clipping())
    close(gradient_of(layer, points, 1.0), points < 1)
    assert [report.source for report in layer.reports] == ["dopt", "clarabel", "dopt"]

    def broken(*_):
        raise dopt.SolverError("Clarabel broke down")

    monkeypatch.setattr(_solvers._clarabel, "prepare", lambda *_: broken)
    close(gradient_of(layer, points, 1.0), points < 1)
    assert [report.source for report in layer.reports] == ["dopt", "scs", "dopt"]


def test_lpgd_through_the_solvers_options(way):
    (kind, gradient_of), options = way, {"mode": "lpgd", "derivative_kwargs": {"tau": 1.0, "rho": 0.1}}
    layer = kind(*models.simplex(), solver_args=options)
    first = gradient_of(lambda c: (layer(c)[0][:1],), np.array([0.1, 0.2, 0.3]))
    close(first, [-0.5, 0.5, 0], 1e-7)


def test_a_misspelt_mode_is_refused():
    with pytest.raises(dopt.InputError, match="mode='LPGD', but it must be one of .*lpgd_left"):
        Torch.CvxpyLayer(*models.simplex())(torch.ones(3), solver_args={"mode": "LPGD"})


def test_warm_starts_under_jit_follow_the_smoothing():
    layer, c = Jax.ConicLayer({"l": 2}, outputs=["x"]), np.array([[1.0, 4.0], [2.0, 0.5]])
    solve = jax.jit(lambda mu: layer(-np.eye(2), np.zeros(2), c, smoothing=mu, warm_start=True)[0])
    for mu, source in ((0.1, "dopt"), (0.09, "resolve"), (0.08, "resolve")):
        close(solve(mu), mu / c, 1e-9)
        assert [report.source for report in layer.reports] == [source] * 2


def test_a_loop_that_meets_kinks_gets_one_warning_and_one_summary(way):
    (kind, gradient_of), steps = way, np.full((4, 4, 3), 2.0)
    steps[range(4), range(4), 0] = 1  # at step k, item k has a kink
    layer = kind(*clipping())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for k, points in enumerate(steps):
            gradient_of(layer, points, 1.0)
            assert ["kink" in report.solves[-1].warnings for report in layer.reports] == [i == k for i in range(4)]
    first, summary = (str(warning.message) for warning in caught if warning.category is dopt.DerivativeWarning)
    assert first.startswith("item 0: the solution has a kink") and "again" not in first
    assert summary.startswith("item 1: the solution has a kink") and "will not say so again" in summary

    with pytest.warns(dopt.DerivativeWarning, match="item 2: .*kink"):
        gradient_of(layer, steps[2], 1.0)
    with pytest.raises((dopt.DerivativeWarning, jax.errors.JaxRuntimeError), match="item 3: .*kink"):
        gradient_of(layer, steps[3], 1.0)  # the tests' filter is "error"


def test_a_summary_of_kinks_does_not_hide_another_kind_of_warning(way):
    x, cost, cap = cp.Variable(2), cp.Parameter(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(x[0]) / 2 + cost @ x), [x <= cap, x >= -cap])
    (kind, gradient_of), kinked, tied = way, [-1.0, 1], [0.5, 0]
    layer = kind(problem, [cost, cap], [x])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for costs in [kinked, kinked], [kinked, kinked], [kinked, tied]:
            gradient_of(layer, np.array(costs), 1.0)
    assert "does not exist" in str([w for w in caught if w.category is dopt.DerivativeWarning][-1].message)
