"""Each part of the data is as exact as the arguments that reach it."""

import cvxpy as cp
import numpy as np
import pytest

import dopt


def squeezed():
    """low <= x <= 1, with a cost that moves no constraint."""
    x, cost, low = cp.Variable(), cp.Parameter(), cp.Parameter()
    return cp.Problem(cp.Minimize(cost * x), [x >= low, x <= 1]), [cost, low], [x]


ABOVE_ONE = float(np.nextafter(np.float32(1), np.float32(2)))


@pytest.mark.parametrize("coarse", ["float32", "float16", "bfloat16"])
@pytest.mark.parametrize("way", ["torch", "jax", "jit"])
def test_a_coarse_objective_excuses_no_constraint(way, coarse):
    if way == "torch":
        xp = pytest.importorskip("torch")
        from dopt.torch import CvxpyLayer
    else:
        jax, xp = pytest.importorskip("jax"), pytest.importorskip("jax.numpy")
        from dopt.jax import CvxpyLayer
    layer = CvxpyLayer(*squeezed())

    def status(cost, low):
        return layer(cost, low, return_status=True)[-1]

    status = jax.jit(status) if way == "jit" else status
    cost = xp.asarray(1.0, dtype=getattr(xp, coarse))
    assert status(cost, xp.asarray(ABOVE_ONE, dtype=xp.float64)) == -1
    assert status(xp.asarray(1.0, dtype=xp.float64), xp.asarray(ABOVE_ONE, dtype=xp.float32)) >= 0


@pytest.mark.filterwarnings("ignore::dopt.DerivativeWarning")
def test_arrays_count_by_their_own_types():
    A, b, cones = np.array([[-1.0], [1]]), np.array([-ABOVE_ONE, 1]), {"l": 2}
    with pytest.raises(dopt.SolverError, match="infeasible"):
        dopt.solve(A, b, np.ones(1, np.float16), cones)
    np.testing.assert_allclose(dopt.solve(A, b.astype(np.float32), np.ones(1), cones).x, 1, atol=1e-6)


def test_a_derived_parameter_is_as_exact_as_what_it_is_derived_from():
    torch = pytest.importorskip("torch")
    from dopt.torch import CvxpyLayer

    x, cost, root = cp.Variable(), cp.Parameter(), cp.Parameter()
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cp.exp(cost) * x), [x >= cp.abs(root), x <= 1]), [cost, root], [x])
    for types, solved in [((torch.float32, torch.float64), False), ((torch.float64, torch.float32), True)]:
        values = [torch.tensor(value, dtype=dtype) for value, dtype in zip((0.0, ABOVE_ONE), types, strict=True)]
        assert bool(layer(*values, return_status=True)[-1] >= 0) == solved
