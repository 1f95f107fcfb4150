"""Simple bounds hold exactly in what a layer returns, so that a logarithm or a root of it is safe."""

import cvxpy as cp
import numpy as np
import pytest

N = 6


def nonneg_attribute(lower):
    x = cp.Variable(N, nonneg=True)
    return x, [cp.sum(x) == 1], 0.0, np.inf


def bounds_attribute(lower):
    x = cp.Variable(N, bounds=[-0.7, 0.3])
    return x, [cp.sum(x) == -0.1], -0.7, 0.3


def constraints_on_entries(lower):
    x = cp.Variable(N)
    return x, [x >= lower, *(x[i] <= 0.7 for i in range(N)), cp.sum(x) == 1], None, 0.7


def beside_a_cone(lower):
    x = cp.Variable(N, nonpos=True)
    return x, [x >= lower, cp.norm(x - 0.1) <= 1], None, 0.0


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("solver", [None, "clarabel"])
@pytest.mark.parametrize("model", [nonneg_attribute, bounds_attribute, constraints_on_entries, beside_a_cone])
def test_no_entry_is_beyond_its_bound(fw, model, solver, dtype):
    rng, point, lower = np.random.default_rng(0), cp.Parameter(N), cp.Parameter(N)
    x, constraints, least, most = model(lower)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - point)), constraints)
    values = [rng.standard_normal((100, N)).astype(dtype), rng.uniform(-0.4, -0.1, (100, N)).astype(dtype)]
    count = len(problem.parameters())
    (found,) = fw.call(fw.CvxpyLayer(problem, [point, lower][:count], [x], solver), *values[:count])
    least, most = values[1] if least is None else dtype(least), dtype(most)
    assert found.dtype == dtype and (found >= least).all() and (found <= most).all()
    assert np.isclose(found, least).any()
