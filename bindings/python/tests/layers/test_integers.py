"""Integer variables: the search, the derivative with the integers held, and that of the relaxation."""

import itertools
import pickle

import cvxpy as cp
import jax
import numpy as np
import pytest
import torch
from frameworks import Jax, Torch, close
from hypothesis import given, settings
from hypothesis import strategies as st

import dopt
import dopt.cvxpy
from dopt._layers import integers


def rounding():
    k, x, p, q = cp.Variable(integer=True), cp.Variable(), cp.Parameter(), cp.Parameter()
    return cp.Problem(cp.Minimize((k - p) ** 2 + (x - k * q) ** 2)), [p, q], [k, x]


def knapsack(weights=(3.0, 4, 5, 2.5), **attributes):
    take, worth, room = cp.Variable(len(weights), **attributes), cp.Parameter(len(weights)), cp.Parameter()
    bounds = [] if attributes else [take >= 0, take <= 1]
    return cp.Problem(cp.Maximize(worth @ take), [np.array(weights) @ take <= room, *bounds]), [worth, room], [take]


@pytest.mark.parametrize("way", ["torch", "torch.compile", "jax", "jax.jit"])
def test_the_derivative_is_that_with_the_integers_held(way):
    fw = Torch() if "torch" in way else Jax()
    layer = pickle.loads(pickle.dumps(fw.CvxpyLayer(*rounding())))
    if way == "torch.compile":
        torch.compiler.reset()
        layer = torch.compile(layer, fullgraph=True, backend="aot_eager")
    layer, values = jax.jit(layer) if way == "jax.jit" else layer, [np.array([2.3, -0.7]), 0.5]
    k, x = fw.call(layer, *values)
    assert k.tolist() == [2, -1]
    close(x, [1, -0.5])
    on_p, on_q = fw.vjp(layer, values, [np.ones(2), np.array([1.0, 0])])
    close([*on_p, on_q], [0, 0, 2])


def test_transforms_and_single_precision(fw):
    layer = fw.CvxpyLayer(*rounding())
    close(fw.jacobian(lambda q: layer(2.3, q)[1], 0.5), 2)
    k, x = fw.call(fw.vmap(lambda p: layer(p, fw.array(np.float32([0.5, 2])))), np.float32([2.3, 3.6, 0.1]))
    assert k.dtype == np.float32 and k.tolist() == [[2, 2], [4, 4], [0, 0]]
    close(x, k * [0.5, 2], 1e-6)


def test_without_a_framework():
    problem, (p, q), (k, x) = rounding()
    p.value, q.value, q.delta, k.gradient = 2.3, 0.5, 1.0, 0.0
    solved = dopt.cvxpy.solve(problem)
    solved.backward()
    solved.derivative()
    assert k.value == 2 and problem.status == "optimal"
    close([x.value, solved.value, p.gradient, q.gradient, x.delta], [1, 0.09, 0, 2, 2])


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), solver=st.sampled_from([None, "dopt", "SCIPY"]))
def test_a_knapsack_is_filled_as_by_enumeration(seed, solver):
    rng = np.random.default_rng(seed)
    weights, worth, room = rng.uniform(1, 5, 7), rng.uniform(1, 5, (3, 7)), rng.uniform(5, 12)
    choices = np.array([c for c in itertools.product([0, 1], repeat=7) if weights @ c <= room])
    (found,) = Torch().call(Torch.CvxpyLayer(*knapsack(weights, boolean=True), solver), worth, room)
    assert np.array_equal(found, choices[(worth @ choices.T).argmax(1)])


def test_sparse_regression_in_a_cone_picks_the_best_subset_and_does_not_warn():
    fw = Torch()
    rng = np.random.default_rng(0)
    x, used, A, b = cp.Variable(5), cp.Variable(5, boolean=True), cp.Parameter((8, 5)), cp.Parameter(8)
    problem = cp.Problem(cp.Minimize(cp.norm(A @ x - b)), [x <= 9 * used, -x <= 9 * used, cp.sum(used) == 2])
    layer, values = fw.CvxpyLayer(problem, [A, b], [x]), [rng.standard_normal((8, 5)), rng.standard_normal(8)]
    fits = {s: np.linalg.lstsq(values[0][:, s], values[1]) for s in itertools.combinations(range(5), 2)}
    best, expected = min(fits, key=lambda s: fits[s][1][0]), np.zeros(5)
    expected[list(best)] = fits[best][0]
    close(fw.call(layer, *values)[0], expected)
    fw.check(layer, *values)


def test_some_entries_of_a_variable_and_a_finite_set_beyond_dpp(fw):
    X, z, p, g = cp.Variable((2, 2), integer=[(0, 1), (1, 1)]), cp.Variable(), cp.Parameter((2, 2)), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - g * p) + (z - g) ** 2), [cp.FiniteSet(z, [0.5, 1.75, 4])])
    found, level = fw.call(fw.CvxpyLayer(problem, [p, g], [X, z]), [[0.1, 0.7], [1.2, -1.4]], 2.0)
    assert found[:, 1].tolist() == [1, -3]
    close([*found[:, 0], level], [0.2, 2.4, 1.75])


def test_straight_through_has_the_derivative_of_the_smoothed_relaxation(fw):
    layer = fw.CvxpyLayer(*knapsack(boolean=True), smoothing=0.3, straight_through=True)
    relaxed, values = fw.CvxpyLayer(*knapsack(), smoothing=0.3), [np.array([4.0, 5, 6, 2]), 8.5]
    assert fw.call(layer, *values)[0].tolist() == [1, 0, 1, 0]
    seeds = [np.array([1.0, -2, 0.5, 1])]
    for ours, expected in zip(fw.vjp(layer, values, seeds), fw.vjp(relaxed, values, seeds), strict=True):
        close(ours, expected)
    with pytest.raises(dopt.InputError, match="add straight_through=True"):
        fw.call(layer, *values, straight_through=False)
    with pytest.warns(dopt.ZeroGradientWarning):
        fw.vjp(lambda worth: layer(worth, 8.5, smoothing=0), values[:1], seeds)


@pytest.mark.parametrize("solver", [None, "dopt"])
def test_items_without_a_solution(fw, solver):
    k, x, lower, upper = cp.Variable(integer=True), cp.Variable(), cp.Parameter(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(k + x), [k >= lower, k <= upper, x >= 2 * lower])
    layer, values = fw.CvxpyLayer(problem, [lower, upper], [k, x], solver), [[0.5, 0.2, 3, np.nan], [2, 0.8, 1, 1]]
    *results, status = fw.call(layer, *values, return_status=True)
    assert status.tolist() == [0, -1, -1, -4]
    close(results, [[1, 0, 0, 0], [1, 0, 0, 0]])
    close(fw.vjp(lambda *v: layer(*v, return_status=True)[1:2], values, [np.ones(4)])[0], [2, 0, 0, 0])
    with pytest.raises(dopt.SolverError, match="item 1: .*infeasible") as caught:
        fw.call(layer, [0.5, 0.2], [2, 0.8])
    assert caught.value.status == "infeasible"


def test_a_search_that_cannot_end_is_stopped(monkeypatch):
    monkeypatch.setattr(integers, "_MOST_NODES", 20)
    k, gap = cp.Variable(2, integer=True), cp.Parameter()
    odd = Torch.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(k)), [2 * k[0] - 2 * k[1] == gap]), [gap], [k])
    with pytest.raises(dopt.SolverError, match="no feasible integers"):
        odd(1.0)
    monkeypatch.setattr(integers, "_MOST_NODES", 3)
    near = Torch.CvxpyLayer(cp.Problem(cp.Minimize((k[0] - gap) ** 2 + (k[1] - k[0] / 2) ** 2 / 100)), [gap], [k])
    with pytest.warns(dopt.DerivativeWarning, match="may not be optimal"):
        assert near(0.6, return_status=True)[1] == 1


def test_a_solver_that_cannot_search_is_explained():
    with pytest.raises(dopt.SolverError, match="HIGHS"):
        Torch.CvxpyLayer(*rounding(), "HIGHS")(2.3, 0.5)
    with pytest.raises(dopt.InputError, match="give solver_args to the layer"):
        Torch.CvxpyLayer(*rounding())(2.3, 0.5, solver_args={})
