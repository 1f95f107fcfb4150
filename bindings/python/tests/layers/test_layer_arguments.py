"""Solvers and their options, warm starts, copies, and wrong input."""

import copy
import pickle
import sys
import types

import cvxpy as cp
import models
import numpy as np
import pytest
import scipy.sparse as sp
import scs
from frameworks import close

import dopt

SOLVERS = ["CLARABEL", "SCS", "ECOS", "OSQP", "HIGHS", "CVXOPT"]


class CountingSolver:
    calls = 0

    def __call__(self, A, b, c, cones, P=None, eps=1e-4):
        self.calls += 1
        found = scs.SCS(
            {"A": A, "b": b, "c": c, "P": sp.triu(P, format="csc")}, cones, verbose=False, eps_abs=eps, eps_rel=eps
        ).solve()
        return found["x"], found["y"]


@pytest.mark.parametrize(
    "solver", [*SOLVERS, "DIFFCP", CountingSolver()], ids=lambda s: s if isinstance(s, str) else "callable"
)
def test_every_solver_gives_the_same_primal_and_dual_derivatives(fw, solver):
    problem, parameters, (x,) = models.projection()
    problem = cp.Problem(problem.objective, [*problem.constraints, cp.sum(x) == 0.5])
    outputs = [x, *(constraint.dual_variables[0] for constraint in problem.constraints)]
    layer = fw.CvxpyLayer(problem, parameters, outputs, solver=solver, solver_args={"eps": 1e-7})
    values = models.projection_values(4, (2,))
    for ours, default in zip(
        fw.call(layer, *values), fw.call(fw.CvxpyLayer(problem, parameters, outputs), *values), strict=True
    ):
        close(ours, default)
    fw.check(layer, *values)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_names_an_infeasible_item(fw, solver):
    layer = fw.CvxpyLayer(*models.interval(), solver=solver)
    with pytest.raises(dopt.SolverError, match="item 1.*infeasible"):
        fw.call(layer, [1.0, 2.0], [2.0, 1.0])


def test_an_unbounded_problem(fw):
    x, p = cp.Variable(), cp.Parameter()
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(x), [x <= p]), [p], [x])
    with pytest.raises(dopt.SolverError, match="unbounded"):
        fw.call(layer, 1.0)
    assert fw.call(layer, 1.0, return_status=True)[1] == -2


def test_code_that_catches_diffcps_error_still_does(fw, monkeypatch):
    foreign = types.SimpleNamespace(SolverError=type("SolverError", (Exception,), {}))
    monkeypatch.setitem(sys.modules, "diffcp", foreign)
    with pytest.raises(foreign.SolverError) as caught:
        fw.call(fw.CvxpyLayer(*models.interval()), 2.0, 1.0)
    assert pickle.loads(pickle.dumps(caught.value)).status == "infeasible"


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize(
    "solver_args",
    [
        {"eps": 1e-10, "max_iters": 10_000, "acceleration_lookback": 0},
        {"solve_method": "ECOS", "abstol": 1e-9},
        {"solve_method": "Clarabel", "tol_feas": 1e-9, "n_jobs_forward": 1},
        {"solve_method": "SCS", "mode": "dense", "n_jobs_backward": 2},
    ],
)
def test_solver_args_written_for_diffcp(fw, solver, solver_args):
    layer = fw.CvxpyLayer(*models.ball(), solver=solver)
    close(fw.call(layer, [3.0, 0, 4], solver_args=solver_args)[0], [0.6, 0, 0.8])
    if "solve_method" in solver_args:
        assert layer.reports[0].source == solver_args["solve_method"].lower()


def test_an_iteration_limit_returns_the_solvers_point_with_a_warning(fw):
    rng = np.random.default_rng(0)
    x, A, b = cp.Variable(5), cp.Parameter((9, 5)), cp.Parameter(9)
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))), [A, b], [x], solver_args={"max_iters": 1})
    values = rng.standard_normal((9, 5)), rng.standard_normal(9)
    best = np.linalg.lstsq(*values)[0]
    with pytest.warns(dopt.DerivativeWarning, match="rough"):
        stopped, status = fw.call(layer, *values, return_status=True)
    assert status == 1
    assert np.linalg.norm(stopped - best) > 1e-3
    close(fw.call(layer, *values, solver_args={"max_iters": 1000})[0], best)


def test_a_warm_start_spares_the_solver_and_changes_no_result(fw):
    solver = CountingSolver()
    layer, cold = fw.CvxpyLayer(*models.projection(), solver=solver), fw.CvxpyLayer(*models.projection())
    values, seed = models.projection_values(1, (3,)), np.ones((3, 4))
    for step in range(4):
        moved = [value * (1 + 0.002 * step) + 0.001 * step for value in values]
        warm = fw.vjp(lambda *v: layer(*v, warm_start=True), moved, [seed])
        for ours, theirs in zip(warm, fw.vjp(cold, moved, [seed]), strict=True):
            close(ours, theirs)
    assert solver.calls == 3
    assert all(report.resolved for report in layer.reports)
    other = models.projection_values(2, (5,))
    close(fw.call(layer, *other, warm_start=True)[0], fw.call(cold, *other)[0])


def test_a_warm_start_still_finds_an_item_infeasible(fw):
    layer = fw.CvxpyLayer(*models.interval())
    for upper, expected in (([2.0, 2.0], [0, 0]), ([2.0, 0.5], [0, -1]), ([0.5, 2.0], [-1, 0])):
        assert fw.call(layer, 1.0, upper, warm_start=True, return_status=True)[1].tolist() == expected


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda layer: pickle.loads(pickle.dumps(layer))])
def test_a_used_layer_can_be_copied(fw, clone):
    layer, values = fw.CvxpyLayer(*models.projection()), models.projection_values()
    expected = fw.vjp(layer, values, [np.ones(4)])
    for ours, theirs in zip(fw.vjp(clone(layer), values, [np.ones(4)]), expected, strict=True):
        close(ours, theirs)
    conic, data = fw.ConicLayer({"l": 1}), ([[-1.0]], [-2.0], [1.0])
    fw.call(conic, *data)
    close(fw.call(clone(conic), *data)[0], [2])


def test_an_empty_batch(fw):
    layer = fw.CvxpyLayer(*models.interval())
    assert fw.call(layer, np.zeros(0), 1.0)[0].shape == (0,)
    assert [g.tolist() for g in fw.vjp(layer, [np.zeros(0), 1.0], [np.zeros(0)])] == [[], 0]


def test_a_batch_that_only_moves_the_objectives_constant(fw):
    x, p = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize((x - 1) ** 2 + 2 * p))
    layer = fw.CvxpyLayer(problem, [p], [x, problem.objective])
    close(fw.call(layer, [1.0, 2.0]), [[1, 1], [2, 4]])
    fw.check(layer, [1.0, 2.0])


def test_a_seed_that_overflowed_gives_nan_for_its_item_alone(fw):
    layer = fw.CvxpyLayer(*models.interval())
    gradient, _ = fw.vjp(layer, [np.ones(2), np.full(2, 2.0)], [np.array([1, np.inf])])
    close(gradient, [1, np.nan])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, G, h: (p, G), "takes 3 values"),
        (lambda p, G, h: (p, G, None), "parameter 2 .*NoneType"),
        (lambda p, G, h: (p, G.T, h), r"parameter 1 .*\(4, 3\)"),
        (lambda p, G, h: (p[0], G, h), "dimensionality: parameter 0"),
        (lambda p, G, h: (np.tile(p, (2, 1)), G, np.tile(h, (3, 1))), "batch sizes: parameter 0 .* 2 items"),
        (lambda p, G, h: (p * 1j, G, h), "parameter 0 .*complex"),
        (lambda p, G, h: (p, G * np.nan, h), "parameter 1 .*finite"),
    ],
)
def test_wrong_values_are_named(fw, change, message):
    with pytest.raises(dopt.InputError, match=message):
        fw.CvxpyLayer(*models.projection())(*change(*models.projection_values()))


def test_wrong_problems_are_refused(fw):
    problem, parameters, variables = models.projection()
    x, p, k = cp.Variable(2, name="x"), cp.Parameter(value=0.5, name="p"), cp.Variable(integer=True)
    for arguments, message in [
        ((problem, parameters[:2], variables), "parameters must exactly match"),
        ((problem, parameters + parameters[:1], variables), "each once"),
        ((problem, parameters, [x]), r"variables\[0\]"),
        ((problem, parameters, variables[0]), "variables must be a list"),
        ((None, [], []), "cvxpy.Problem"),
        ((problem, parameters, variables, 3), "solver must be"),
        ((cp.Problem(cp.Minimize(1 + p * cp.max(x))), [p], [x]), r"DCP rules, but p . max\(x.*sign"),
        ((cp.Problem(cp.Minimize(x[0] ** p)), [p], [x]), r"p as the exponent of x\[0\]"),
        ((cp.Problem(cp.Minimize(-cp.norm(x))), [], [x]), "DCP"),
        ((cp.Problem(cp.Minimize(p * x[0]), [cp.PowCone3D(x[0], x[1], 1, p)]), [p], [x]), "exponent"),
        ((cp.Problem(cp.Minimize(k), [k >= p]), [p], [k], CountingSolver()), "mixed-integer solver"),
    ]:
        with pytest.raises(dopt.InputError, match=message):
            fw.CvxpyLayer(*arguments)


def test_wrong_solvers_are_explained(fw):
    with pytest.raises(dopt.InputError, match="not installed.*CLARABEL"):
        fw.call(fw.CvxpyLayer(*models.ball(), solver="NO_SUCH"), np.ones(3))
    with pytest.raises((dopt.InputError, dopt.SolverError), match="OSQP cannot"):
        fw.call(fw.CvxpyLayer(*models.ball(), solver="OSQP"), np.ones(3))
