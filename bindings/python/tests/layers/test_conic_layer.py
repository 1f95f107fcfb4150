import jax
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from frameworks import Jax, Torch, close
from jax.experimental import sparse

import dopt
from dopt._cvxpy.solvers import solve_with

CONES = {"z": 1, "l": 2, "q": [3], "s": [2], "ep": 1}


def problem(seed=0):
    """A, b, c and P. x = 0 is strictly feasible, and c pulls away from it."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((12, 6)) * (rng.random((12, 6)) < 0.7)
    b = np.array([0, 1, 1, 1, 0, 0, 1, 0, 1, -1, 1, 1.0])
    return A, b, 4 * rng.standard_normal(6), np.eye(6) + 0.1


def test_dense_data_agree_with_differences(fw):
    layer = fw.ConicLayer(CONES, outputs=["x", "y", "s", "value"])
    A, b, c, P = problem()
    reduction = dopt.solve(A, b, c, CONES, P=P)
    for found, name in zip(fw.call(layer, A, b, c, P), ["x", "y", "s", "value"], strict=True):
        close(found, getattr(reduction, name))
    fw.check(layer, A, b, c, P)
    fw.check(layer, np.stack([A, problem(1)[0]]), b, np.stack([c, -c]), P)


@pytest.mark.parametrize("triangle", [False, True])
def test_values_on_a_pattern(fw, triangle):
    A, b, c, P = problem()
    on_A, on_P = sp.csr_array(A), sp.coo_array(np.triu(P) if triangle else P)
    layer = fw.ConicLayer(CONES, outputs=["x", "value"])

    def solve(A_values, P_values):
        return layer((on_A, A_values), b, c, (on_P, P_values))

    close(fw.call(solve, on_A.data, on_P.data)[0], fw.call(layer, A, b, c, P)[0])
    close(fw.numpy(layer(on_A, fw.array(b), c, on_P)[0]), fw.call(layer, A, b, c, P)[0])
    fw.check(solve, np.stack([on_A.data, 0.9 * on_A.data]), on_P.data)
    fw.check(fw.jacrev(lambda *values: solve(*values)[1], (0, 1)), on_A.data, on_P.data, tolerance=1e-5)


def dense_gradient():
    A, b, c, P = problem()
    layer = Torch.ConicLayer(CONES, outputs=["x"])
    return Torch().vjp(layer, [A, b, c, P], [np.ones(6)])[0] * (A != 0)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr, torch.sparse_csc], ids=str)
def test_pytorchs_sparse_tensors(layout):
    A, b, c, P = map(torch.tensor, problem())
    A = A.to_sparse(layout=layout).requires_grad_()
    x = Torch.ConicLayer(CONES)(A, b, c, P)[0]
    (gradient,) = torch.autograd.grad(x.sum(), A)
    assert gradient.layout != torch.strided
    close(gradient.to_dense(), dense_gradient())


@pytest.mark.parametrize("kind", [sparse.BCOO, sparse.BCSR])
def test_jaxs_sparse_matrices(kind):
    A, b, c, P = problem()
    layer, stored = Jax.ConicLayer(CONES), kind.fromdense(A)
    indices = (stored.indices, stored.indptr) if kind is sparse.BCSR else (stored.indices,)

    def loss(values):
        return layer(kind((values, *indices), shape=A.shape), b, c, P)[0].sum()

    close(jax.jit(jax.grad(loss))(stored.data), dense_gradient()[A != 0])
    with pytest.raises(dopt.InputError, match="pattern, values"):
        jax.jit(layer)(stored, b, c, P)


@pytest.mark.parametrize("parts", [1, 2, 3])
def test_a_solution_from_elsewhere_becomes_differentiable(fw, parts):
    def never(*args, **kwargs):
        raise AssertionError("no solver is needed")

    data, seed = problem(), np.arange(6.0)
    point = fw.call(fw.ConicLayer(CONES), *data)[:parts]
    layer = fw.ConicLayer(CONES, outputs=["x"], solver=never)
    rough = tuple(part + 1e-7 for part in point)
    found = fw.vjp(lambda *data: layer(*data, solution=rough), data, [seed])
    for ours, solved in zip(found, fw.vjp(fw.ConicLayer(CONES, outputs=["x"]), data, [seed]), strict=True):
        close(ours, solved)
    with pytest.raises(dopt.InputError):
        fw.call(layer, *data, solution=(point[0] + 5, np.ones(12)))


def test_changing_the_data_after_the_call_changes_no_gradient():
    A, b, c, P = map(torch.tensor, problem())
    layer = Torch.ConicLayer(CONES, polish=False)
    expected = torch.autograd.grad(layer(A, b, c.requires_grad_(), P)[0].sum(), c)[0]
    x = layer(A, b, c, P)[0]
    loss = x.sum()
    for tensor in (A, b, P, x.detach()):
        tensor.zero_()
    close(torch.autograd.grad(loss, c)[0], expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones(12)}, "A must be a matrix"),
        ({"A": np.ones((11, 6))}, "cones add up to 12"),
        ({"b": np.ones(3)}, r"b has shape \(3,\)"),
        ({"c": np.full(6, np.inf)}, r"c\[0\] is infinite"),
        ({"P": np.eye(2)}, r"P has shape \(2, 2\)"),
        ({"solution": np.ones(6)}, "solution must be a tuple"),
    ],
)
def test_wrong_data_are_named(fw, change, message):
    with pytest.raises(dopt.InputError, match=message):
        fw.ConicLayer(CONES)(**dict(zip("AbcP", problem(), strict=True)) | change)


@pytest.mark.parametrize(
    ("solver", "cones"),
    [
        ("ECOS", {"z": 1, "l": 2, "bl": [-1], "bu": [np.inf], "q": [3, 1], "r": [3], "ep": 2, "ed": 1}),
        ("CVXOPT", {"l": 1, "q": [3], "s": [3, 2], "cs": [2]}),
        ("CLARABEL", {"p": [0.3, -0.6], "pnd": [[0.2, 0.3, 0.5]]}),
    ],
)
def test_cvxpys_solvers_return_the_multipliers_of_every_cone(solver, cones):
    m = dopt._cones.parse(cones).rows
    A, b, c = -sp.identity(m, format="csc"), np.zeros(m), np.random.default_rng(0).standard_normal(m)
    expected = dopt.solve(A, b, c, cones, P=-A)  # the projection of −c onto the cones
    for found, wanted in zip(solve_with(solver, A, b, c, cones, -A), (expected.x, expected.y, expected.s), strict=True):
        close(found, wanted, 2e-3)
