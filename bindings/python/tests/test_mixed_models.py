"""Random models that mix sparsity, bounds and curved cones, so that exact zeros lie inside the cones."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import dopt
import dopt.cvxpy

FITS = [cp.sum_squares, cp.norm2, lambda r: cp.sum(cp.huber(r)), lambda r: cp.sum(cp.logistic(r)), cp.log_sum_exp]
PENALTIES = [
    cp.norm1,
    lambda x: cp.sum(cp.pos(x)),
    lambda x: cp.tv(x),
    lambda x: cp.norm2(x[:3]) + cp.norm2(x[3:6]) + cp.norm2(x[6:]),
    lambda x: cp.normNuc(cp.reshape(x, (3, 3), order="C")) + cp.norm1(x),
    cp.norm_inf,
]
CONSTRAINTS = [
    lambda x: [cp.norm2(x) <= 0.5],
    lambda x: [x >= 0, cp.norm2(x) <= 0.5],
    lambda x: [x >= 0, cp.sum(x) == 1],
    lambda x: [cp.sum(cp.exp(x)) <= 9.2, cp.abs(x) <= 1],
    lambda x: [cp.sigma_max(cp.reshape(x, (3, 3), order="C")) <= 0.4, x >= 0],
    lambda x: [cp.pnorm(x, 3) <= 0.5],
    lambda x: [cp.sum_squares(x) <= 0.3, x[:3] == 0],
]


def draw(seed):
    rng = np.random.default_rng(seed)
    fit, penalty, constraints = (choices[rng.integers(len(choices))] for choices in (FITS, PENALTIES, CONSTRAINTS))
    x, b = cp.Variable(9), cp.Parameter(15, value=rng.normal(size=15))
    objective = fit(rng.normal(size=(15, 9)) @ x - b) + rng.uniform(0.1, 2) * penalty(x) + cp.sum_squares(x) / 10
    return cp.Problem(cp.Minimize(objective), constraints(x)), x, b, rng


@pytest.mark.parametrize("seed", range(40))
def test_the_gradient_agrees_with_differences_and_nothing_warns(seed):
    problem, x, b, rng = draw(seed)
    weights, direction, start = rng.normal(size=9), rng.normal(size=15), b.value
    with warnings.catch_warnings():
        warnings.simplefilter("error", dopt.DerivativeWarning)
        solved = dopt.cvxpy.solve(problem, "dopt")
    x.gradient = weights
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solved.backward()
        alarms, slope, ends = [str(warning.message) for warning in caught], b.gradient @ direction, []
        for step in 1e-6, -1e-6:
            b.value = start + step * direction
            dopt.cvxpy.solve(problem)
            ends.append(weights @ x.value)
    assert not alarms
    assert slope == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-4, abs=1e-5)
