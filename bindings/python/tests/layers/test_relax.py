"""Infeasible items of a layer that relaxes its constraints."""

import cvxpy as cp
import jax
import models
import numpy as np
import pytest
import torch
from frameworks import Jax, Torch, close
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

import dopt

ROOT_HALF = 0.5**0.5


@pytest.mark.parametrize("way", ["torch", "torch.compile", "jax", "jax.jit", "clarabel"])
def test_known_answers(way):
    fw, (problem, parameters, variables) = Jax() if "jax" in way else Torch(), models.interval()
    both, lower_only = [[1.5, 0.5, 0.5], [ROOT_HALF, ROOT_HALF, -ROOT_HALF]], [[1, 0, 1], [1, 1, -1]]
    for relax, expected in (True, both), (problem.constraints[:1], lower_only):
        layer = fw.CvxpyLayer(problem, parameters, variables, way if way == "clarabel" else None, relax=relax)
        if way == "torch.compile":
            torch.compiler.reset()
            layer = torch.compile(layer, fullgraph=True, backend="aot_eager")
        layer = jax.jit(layer) if way == "jax.jit" else layer
        for result, seeds, row in zip(fw.call(layer, 2.0, 1.0), np.eye(2), expected, strict=True):
            close([result, *fw.vjp(layer, [2.0, 1.0], seeds)], row)


def test_feasible_items_are_untouched(fw):
    plain, relaxed = fw.CvxpyLayer(*models.interval()), fw.CvxpyLayer(*models.interval(), relax=True)
    lower, upper = np.array([0.3, 2, -1.0]), np.array([1, 1, -0.1])
    x, violation, status = fw.call(relaxed, lower, upper, return_status=True)
    assert np.array_equal(x[::2], fw.call(plain, lower[::2], upper[::2])[0])
    assert violation[::2].tolist() == [0, 0] and status.tolist() == [0, 0, 0]
    assert all(report.source == "dopt" for report in relaxed.reports)
    close(fw.vjp(relaxed, [lower, upper], [np.ones(3)] * 2), [[1, 0.5 + ROOT_HALF, 0], [0, 0.5 - ROOT_HALF, 1]])


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), curvature=st.sampled_from([0.0, 1.0]), scale=st.sampled_from([1e-3, 1, 1e3]))
def test_a_polyhedron_is_shifted_by_the_least_amount(seed, curvature, scale):
    fw, rng, (m, n) = Torch(), np.random.default_rng(seed), (9, 4)
    A, weights = rng.standard_normal((m, n)), rng.uniform(0.5, 1, 3)
    A[2] = -(weights[:2] @ A[:2]) / weights[2]  # so that three rows can conflict, and leave x some freedom
    b, c = np.append(-rng.uniform(0.1, 1, 3), rng.uniform(0, 3, m - 3)), scale * rng.standard_normal(n)
    A, b, P = np.vstack([A, np.eye(n), -np.eye(n)]), np.append(b, np.full(2 * n, 4.0)), scale * curvature * np.eye(n)
    layer = fw.ConicLayer({"l": len(b)}, outputs=["x", "s", "value"], relax=True)
    x, s, value, violation = fw.call(layer, A, b, c, P)
    # The least shift is what is left of b after its projection onto the cone of the feasible ones.
    generators = np.hstack([A, -A, np.eye(len(b))])
    shift = generators @ nnls(generators, b)[0] - b
    close(violation, np.linalg.norm(shift), 1e-7)
    close(A @ x + s, b + shift, 1e-7)
    close(x, dopt.solve(A, b + shift + 1e-10, c, {"l": len(b)}, P=P).x, 1e-6)
    close(value / scale, (c @ x + x @ P @ x / 2) / scale)
    fw.check(lambda b, c: layer(A, b, c * scale, P)[::3], b, c / scale, tolerance=1e-4)


def two_balls():
    x, centre, point = cp.Variable(3), cp.Parameter(3), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [cp.norm(x) <= 1, cp.norm(x - centre) <= 2])
    return problem, [centre, point], [x, problem.objective]


def test_balls_that_then_only_touch():
    fw = Torch()

    def exact(centre, point):
        gap = (fw.xp.linalg.norm(centre) - 3) / 2
        x = (1 + gap) * centre / fw.xp.linalg.norm(centre)
        return x, ((x - point) ** 2).sum(), gap / ROOT_HALF

    layer, values = fw.CvxpyLayer(*two_balls(), relax=True), [np.array([3.0, -4, 1]), np.array([1.0, 2, 0.5])]
    moves, seeds = [np.array([1, 0.5, -1]), np.ones(3)], [np.array([1.0, 2, -1]), 0.3, 0.7]
    for use in lambda f: fw.call(f, *values), lambda f: fw.jvp(f, values, moves), lambda f: fw.vjp(f, values, seeds):
        for ours, expected in zip(use(layer), use(exact), strict=True):
            close(ours, expected, 1e-7)


CONES = {
    "second-order": {"q": [3, 4]},
    "semidefinite": {"z": 1, "s": [3]},
    "exponential": {"l": 1, "ep": 2},
    "dual exponential": {"l": 1, "ed": 2},
    "power": {"l": 1, "p": [0.3, -0.6]},
}


@pytest.mark.parametrize("kind", CONES)
def test_every_cone(kind):
    fw, rng = Torch(), np.random.default_rng(1)
    layer, root = fw.ConicLayer(CONES[kind], outputs=["x", "s", "value"], relax=True), rng.standard_normal((2, 2))
    A, b, c = rng.standard_normal((8, 7, 2)), 2 * rng.standard_normal((8, 7)) - 1, rng.standard_normal(2)
    x, s, _, violation = fw.call(layer, A, b, c, root @ root.T)
    assert (violation > 0).sum() >= 4
    for i in range(8):
        # The distance from b to the set of Ax + s, as a problem in (x, u).
        cost = np.diag([0.0, 0] + [1] * 7)
        least = dopt.solve(np.hstack([A[i], -np.eye(7)]), b[i], np.zeros(9), CONES[kind], P=cost).x[2:]
        close(A[i] @ x[i] + s[i] - b[i], least, 1e-6)
        close(violation[i], np.linalg.norm(least), 1e-6)
    fw.check(layer, A, b, c, root @ root.T, tolerance=1e-4)


def test_auxiliary_rows_and_attributes_are_never_shifted():
    fw = Torch()
    x, need = cp.Variable(2, bounds=[0, 1]), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.min(x) >= need])
    found, violation = fw.call(fw.CvxpyLayer(problem, [need], [x], relax=True), 3.0)
    assert found.tolist() == [1, 1]
    close(violation, 2)


def test_an_item_that_no_shift_helps_still_fails():
    fw = Torch()
    x, z, lower, upper, slope = cp.Variable(), cp.Variable(), cp.Parameter(), cp.Parameter(), cp.Parameter()
    soft = [x >= 5, z >= 0]
    problem = cp.Problem(cp.Minimize(x**2 + slope * z), [x >= lower, x <= upper, *soft])
    layer, values = fw.CvxpyLayer(problem, [lower, upper, slope], [x], relax=soft[:1]), ([0.0, 2, 0], 1.0, [1.0, 1, -1])
    assert fw.call(layer, *values, return_status=True)[-1].tolist() == [0, -1, -2]
    with pytest.raises(dopt.SolverError, match=r"item 1: .*infeasible.*constraints\[0\]"):
        fw.call(layer, *values)
    with pytest.raises(dopt.SolverError, match="unbounded") as caught:
        fw.call(layer, 0.0, 1.0, -1.0)
    assert caught.value.certificate.x.shape == (2,)


def test_with_masks_smoothing_and_single_precision():
    fw = Torch()
    x, p, cap = cp.Variable(3, nonneg=True), cp.Parameter(3), cp.Parameter()
    caps = x <= cap
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [cp.sum(x) == 1, caps])
    layer, scores = fw.CvxpyLayer(problem, [p, cap], [x], relax=[caps]), np.float32([0.5, 0.2, -np.inf])
    for smoothing in 0, 0.01:
        found, violation = fw.call(layer, scores, np.float32(0.25), smoothing=smoothing)
        close([*found, violation], [0.5, 0.5, 0, 0.25 / ROOT_HALF], 1e-6)
    close(fw.vjp(lambda cap: layer(scores, cap), [0.25], [np.ones(3), 1.0]), [-1 / ROOT_HALF], 1e-6)


def test_an_earlier_call_is_differentiated_from_its_state():
    layer = Jax.CvxpyLayer(*models.interval(), relax=True)
    total = jax.jit(jax.grad(lambda lower: jax.lax.map(lambda l: sum(layer(l, 1.0)), lower).sum()))
    close(total(np.array([2.0, 0.5, 3, 4])), np.array([1, 0, 1, 1]) * (ROOT_HALF - 0.5) + 1)


def test_wrong_arguments_are_explained():
    fw = Torch()
    problem, (lower, _), (x,) = arguments = models.interval()
    for relax, message in ([x >= lower], r"relax\[0\] is not one of"), (problem.constraints[0], "must be True"):
        with pytest.raises(dopt.InputError, match=message):
            fw.CvxpyLayer(*arguments, relax=relax)
    for relax, message in ([0.5], "rows' numbers"), ([1], "has the row 1, but A has only 1"):
        with pytest.raises(dopt.InputError, match=message):
            fw.call(fw.ConicLayer({"l": 1}, relax=relax), [[1.0]], [1.0], [-1.0])
