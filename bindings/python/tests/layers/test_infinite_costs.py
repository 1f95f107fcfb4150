"""An infinite cost pins its variable to a bound, as a masked score does in attention."""

import cvxpy as cp
import jax
import models
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from frameworks import Jax, Torch, close, noise
from hypothesis import given, settings
from hypothesis import strategies as st

import dopt
import dopt.cvxpy

MASKED = np.array([0.5, 0.2, -np.inf])


def sparsemax(n=3):
    x, p = cp.Variable(n, nonneg=True), cp.Parameter(n, name="scores")
    return cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [cp.sum(x) == 1]), [p], [x]


def softmax_of(scores):
    weights = np.exp(scores - scores.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


@pytest.mark.parametrize("way", ["torch", "torch.compile", "jax", "jax.jit", "clarabel"])
def test_known_answers(way):
    fw, seed, soft = Jax() if "jax" in way else Torch(), np.array([1.0, -2, 5]), softmax_of(MASKED)
    answers = [(sparsemax, [0.65, 0.35, 0], [1.5, -1.5, 0]), (models.softmax, soft, soft * (seed - soft @ seed))]
    for model, solution, gradient in answers:
        layer = fw.CvxpyLayer(*model(3), solver=way if way == "clarabel" else None)
        if way == "torch.compile":
            torch.compiler.reset()
            layer = torch.compile(layer, fullgraph=True, backend="aot_eager")
        layer = jax.jit(layer) if way == "jax.jit" else layer
        (found,), (slope,) = fw.call(layer, MASKED), fw.vjp(layer, [MASKED], [seed])
        close([found, slope], [solution, gradient])
        assert found[2] == slope[2] == 0


def test_without_a_framework():
    problem, (p,), (x,) = models.softmax(3)
    p.value, x.gradient = MASKED, np.eye(3)[0]
    solved, soft = dopt.cvxpy.solve(problem), softmax_of(MASKED)
    solved.backward()
    close([x.value, p.gradient], [soft, soft[0] * (np.eye(3)[0] - soft)])
    close(solved.value, np.logaddexp(0.5, 0.2))


def entropic(n):
    x, p, prior = cp.Variable(n, nonneg=True), cp.Parameter(n), np.full(n, 0.3)
    objective = p @ x - cp.sum(cp.kl_div(x, prior)) + 0.5 * cp.sum(cp.entr(x))
    return cp.Problem(cp.Maximize(objective), [cp.sum(x) == 1, x <= 2]), [p], [x]


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    model=st.sampled_from([sparsemax, models.softmax, entropic]),
    smoothing=st.sampled_from([0, 0, 0.01]),
)
def test_padded_items_are_solved_as_they_are_alone(seed, model, smoothing):
    fw, rng, n = Torch(), np.random.default_rng(seed), 6
    kept = rng.permuted(np.arange(n) < np.array([[4], [n], [2], [n], [5]]), axis=1)
    scores, seeds = np.where(kept, rng.standard_normal(kept.shape), -np.inf), rng.standard_normal(kept.shape)
    layer = fw.CvxpyLayer(*model(n), smoothing=smoothing)
    (found,), (gradient,) = fw.call(layer, scores), fw.vjp(layer, [scores], [seeds])
    assert not found[~kept].any() and not gradient[~kept].any()
    for i, own in enumerate(kept):
        alone = fw.CvxpyLayer(*model(int(own.sum())), smoothing=smoothing)
        close(found[i, own], fw.call(alone, scores[i, own])[0])
        close(gradient[i, own], fw.vjp(alone, [scores[i, own]], [seeds[i, own]])[0])


@pytest.mark.parametrize("layout", ["dense", "triangle"])
@pytest.mark.parametrize("cones", [{"z": 1, "l": 6}, {"z": 1, "l": 4, "q": [2]}], ids=["QP", "SOCP"])
def test_bounds_that_move_and_coupled_costs_have_their_derivatives(cones, layout):
    fw = Torch()
    rng, n = np.random.default_rng(0), 5
    A, b, root = rng.standard_normal((7, n)), np.array([0.3, 1, 2, 0.7, 3, 2, 0.1]), rng.standard_normal((n, n))
    A[1:4], infinite = [[-2, 0, 0, 0, 0], [-1, 0, 0, 0, 0], [0, 0, 0, 1.5, 0]], np.array([np.inf, 0, 0, -np.inf, 0])
    P, c = root @ root.T + np.eye(n), rng.standard_normal(n)
    pattern, triangle = sp.csc_array(A), sp.csc_array(np.triu(P))
    layer = fw.ConicLayer(cones, outputs=["x", "y", "s", "value"])

    def masked(A, b, c, P):
        return layer((pattern, A), b, c + fw.array(infinite), P if layout == "dense" else (triangle, P))

    values = pattern.data, b, c, P if layout == "dense" else triangle.data
    x, y, s, value = fw.call(masked, *values)
    large, *_ = fw.call(layer, A, b, c + np.sign(infinite) * 1e3, P)
    close(x, large)
    close([*x[[0, 3]], *s, value], [-0.5, 0.7 / 1.5, *(b - A @ x), x @ P @ x / 2 + c @ np.where(infinite, 0, x)])
    fw.check(masked, *values)


def test_a_dense_bound_may_come_to_hold_other_variables():
    fw, rng = Torch(), np.random.default_rng(0)
    layer, A, b = fw.ConicLayer({"l": 3}, outputs=["x", "s"]), np.array([[-1.0, 0], [-2, 0], [1, 1]]), [1.0, 5, 0.5]
    moves, seeds = [noise(rng, A)], [noise(rng, A[0]), noise(rng, b)]
    limit, large = (lambda A, cost=cost: layer(A, b, [cost, -4], np.eye(2)) for cost in (np.inf, 100.0))
    for ours, expected in zip(fw.jvp(limit, [A], moves), fw.jvp(large, [A], moves), strict=True):
        close(ours, expected)
    close(fw.vjp(limit, [A], seeds), fw.vjp(large, [A], seeds))


def test_an_earlier_call_is_differentiated_from_its_state():
    layer, scores = Jax.CvxpyLayer(*models.softmax(3)), np.array([MASKED, MASKED[::-1]])
    total = jax.jit(jax.grad(lambda scores: jax.lax.map(lambda p: layer(p)[0][1], scores).sum()))
    soft = softmax_of(scores)
    close(total(scores), soft[:, [1]] * (np.eye(3)[1] - soft))


def test_where_there_is_no_limit_the_error_names_the_entry():
    fw = Torch()
    layer = fw.CvxpyLayer(*sparsemax())
    with pytest.raises(dopt.InputError, match=r"\(scores\) is -inf at \[0\].*item 1: it has no limit"):
        fw.call(layer, [MASKED, np.full(3, -np.inf)])
    with pytest.raises(dopt.InputError, match=r"\(scores\) is inf at \[2\], but must be finite"):
        fw.call(layer, -MASKED)
    with pytest.raises(dopt.InputError, match=r"\(scores\) is nan at \[1\], but must be finite;"):
        fw.call(layer, [-np.inf, np.nan, 1])
    found, status = fw.call(layer, [np.full(3, -np.inf), MASKED], return_status=True)
    assert status.tolist() == [-4, 0] and not found[0].any()


def test_a_hessian_and_lpgd_are_refused():
    problem, parameters, _ = models.softmax(3)
    value = Torch.CvxpyLayer(problem, parameters, [problem.objective])
    with pytest.raises(dopt.InputError, match="no Hessian"):
        torch.func.hessian(lambda p: value(p)[0])(torch.tensor(MASKED))
    with pytest.raises(dopt.InputError, match="cannot take infinite costs"):
        value(torch.tensor(MASKED), solver_args={"mode": "lpgd", "derivative_kwargs": {"tau": 1.0}})
